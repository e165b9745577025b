"""ZTF light curves from IRSA, and the columns of its bulk releases."""

import math

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable

ZTF_BANDS = {label: band for n, band in enumerate("gri", 1) for label in (f"z{band}", f"ztf_{band}", str(n))}


def recognise(table: RawTable) -> bool:
    """Look for the column of catalogue flags."""
    return table.has("mag", "magerr", "catflags")


def describe(table: RawTable) -> Layout:
    """Tell stars apart by position, since one star has an id for each field and filter."""
    return Layout(
        band_column=table.find("filtercode", "filterid", "band", "filter"),
        band_labels=ZTF_BANDS,
        systems={"*": "AB"},
        id_column=table.find("oid", "objectid"),
        same_star_arcsec=1.5,
        problems={FLAGGED: table.truth("catflags")},
        years=(2017, math.inf),
    )
