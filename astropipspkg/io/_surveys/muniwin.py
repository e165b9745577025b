"""Muniwin (C-Munipack), and the files of VarAstro that come from it."""

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._times import reference_from_name


def recognise(table: RawTable) -> bool:
    """Look for the variable less the comparison star, with its error."""
    return table.has("vc", "s1")


def describe(table: RawTable) -> Layout:
    """Read the filter and the system of time from the line below the header."""
    name = table.keyword("StarName")
    return Layout(
        time_reference=reference_from_name(table.keyword("JD") or ""),
        value_column=table.find("vc"),
        error_column=table.find("s1"),
        y_kind="mag",
        band_name=table.keyword("Filter"),
        meta={"name": name} if name else {},
    )
