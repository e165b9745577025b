"""VStar's flexible text format, whose comments declare the columns."""

import re

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._times import reference_from_name


def recognise(table: RawTable) -> bool:
    """Look for the name of the format or its directives, in a file that is no report to the AAVSO."""
    count = sum(table.directive(name) is not None for name in ("NAME", "DELIM", "DATE", "FILTER", "DATEADD"))
    is_declared = count >= 2 - (not table.named) and not table.directive("TYPE")
    return is_declared or bool(table.directive("FIELDS")) or any("VStar Flexible" in line for line in table.comments)


def describe(table: RawTable) -> Layout:
    """Name the columns as declared, and apply the declared shifts."""
    if (fields := table.directive("FIELDS")) or not table.named:
        table.rename(field.strip() for field in re.split(r"[,;\t]", fields or "time,mag,magerr,obscode,flag,filter"))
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
