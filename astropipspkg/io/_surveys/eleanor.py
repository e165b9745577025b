"""TESS light curves from eleanor (Feinstein et al. 2019)."""

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._surveys.kepler import space_layout


def recognise(table: RawTable) -> bool:
    """Look for its raw and corrected fluxes."""
    return table.has("time", "rawflux", "corrflux")


def describe(table: RawTable) -> Layout:
    """Take the corrected flux; the one from principal components loses slow variation. Any quality bit is bad."""
    return space_layout(table, "CORR_FLUX", table.find("fluxerr"), bad_bits=-1)
