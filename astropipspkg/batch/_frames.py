"""The periods of the stars in one DataFrame."""

from typing import Any

import pyarrow as pa

from astropipspkg.batch._job import Job, Loaded
from astropipspkg.batch._long import Description, long_stars
from astropipspkg.batch._nested import nested_columns_of, nested_stars
from astropipspkg.batch._plan import id_column_of


def find_periods_in_partition(
    frame: Any, *, id_column: str | None = None, nested_column: str | None = None, classify: Any = False, **options: Any
) -> Any:
    """Find the period of every star in a DataFrame; made for dask's ``map_partitions``.

    Parameters
    ----------
    frame : pandas.DataFrame
        A long table that holds *all* the rows of each of its stars, or a row for each star with a nested light
        curve. The id may be the index.
    id_column, nested_column, classify, **options : optional
        As in `find_periods`.

    Returns
    -------
    pandas.DataFrame
        The rows of a catalogue, without units. Those of a nested frame keep its index.
        An empty frame gives an empty one with the right columns.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from astropipspkg import batch, simulate
    >>> t = np.random.default_rng(0).uniform(59000, 59100, 80)
    >>> rows = pd.DataFrame({"id": 7, "mjd": t, "mag": simulate.rrab_shape(t / 0.57).round(2), "mag_err": 0.01})
    >>> batch.find_periods_in_partition(rows)["period"].round(3).tolist()
    [0.57]
    """
    import pandas as pd

    job = Job.checked(classify, options)
    table = pa.Table.from_pandas(
        frame.reset_index() if frame.index.name not in (None, *frame.columns) else frame, preserve_index=False
    )
    ids, nested = (
        id_column_of(table.schema.names, id_column),
        nested_columns_of(table.schema, nested_column, options.get("time_column")),
    )
    if pa.types.is_dictionary(kind := table[ids].type):
        table = table.set_column(table.schema.names.index(ids), ids, table[ids].cast(kind.value_type))
    stars = nested_stars(table, ids, nested) if nested else long_stars(table, Description(ids, {}, {}, {}))
    rows = job.run(Loaded(list(stars) if len(table) else []))
    columns = {name: pd.Series([row[name] for row in rows], dtype=kind) for name, (kind, _) in job.columns.items()}
    id_type = frame[ids].dtype if ids in frame.columns else frame.index.dtype
    found = pd.DataFrame({"id": pd.Series([row["id"] for row in rows], dtype=id_type), **columns})
    return found.set_axis(frame.index) if nested else found
