"""AstroImageJ's tables of measurements."""

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for the relative flux of the first target."""
    return table.has("relfluxt1")


def describe(table: RawTable) -> Layout:
    """Take the best system of time that is filled in."""
    times = table.matches(("bjdtdb", "bjdmobs", "hjdutc", "jdutc", "jd2400000"))
    return Layout(time_column=table.first_filled(times), value_column="rel_flux_T1", y_kind="flux")
