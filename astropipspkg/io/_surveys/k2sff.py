"""K2 light curves corrected by self flat-fielding (Vanderburg & Johnson 2014)."""

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._surveys.kepler import space_layout


def recognise(table: RawTable) -> bool:
    """Look for the columns of its FITS files, or of its text files."""
    return table.has("t", "fcor", "moving") or table.has("bjd2454833", "correctedflux")


def describe(table: RawTable) -> Layout:
    """Leave out the thruster firings."""
    layout = space_layout(table, table.find("fcor", "correctedflux"))
    if moving := table.find("moving", "thrusterson"):
        layout.problems[FLAGGED] = table.truth(moving)
    return layout
