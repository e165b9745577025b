"""ZTF light curves from IRSA, and the columns of its bulk releases."""

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for the column of catalogue flags."""
    return table.has("mag", "magerr", "catflags")


def describe(table: RawTable) -> Layout:
    """Tell stars apart by position, since one star has an id for each field and filter."""
    return Layout(
        band_column=table.find("filtercode", "filterid", "band", "filter"),
        band_labels={"zg": "g", "zr": "r", "zi": "i", "1": "g", "2": "r", "3": "i"},
        systems={"*": "AB"},
        id_column=table.find("oid", "objectid"),
        same_star_arcsec=1.5,
        problems={FLAGGED: table.truth("catflags")},
    )
