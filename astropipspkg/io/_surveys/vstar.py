"""VStar's flexible text format, whose comments declare the columns."""

import re

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._times import reference_from_name


def recognise(table: RawTable) -> bool:
    """Look for the list of fields, or the name of the format."""
    return table.directive("FIELDS") is not None or any("VStar Flexible" in comment for comment in table.comments)


def describe(table: RawTable) -> Layout:
    """Name the columns as declared, and apply the declared shifts."""
    fields = re.split(r"[,;\t]", table.directive("FIELDS") or "time,mag,magerr,obscode,flag,filter")
    table.columns = dict(zip((field.strip() for field in fields), table.columns.values(), strict=False))
    table.named = True
    date, name = (table.directive("DATE") or "JD").upper(), table.directive("NAME")
    for directive, column in (("DATEADD", "time"), ("MAGSHIFT", "mag")):
        if shift := table.directive(directive):
            table.columns[table.resolve(column)] = table.numbers(column) + float(shift)
    return Layout(
        time_scale="tdb" if date == "BJD" else "utc",
        time_reference=reference_from_name(date),
        band_name=table.directive("FILTER"),
        problems={FLAGGED: np.isin(table.text("flag"), ["D", "T"])} if table.has("flag") else {},
        meta={"name": name} if name else {},
    )
