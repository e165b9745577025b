"""The Catalina Surveys."""

import math

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for its id or its column of blends."""
    return table.has("mag", "magerr", "mjd") and (table.has("masterid") or table.has("blend"))


def describe(table: RawTable) -> Layout:
    """Name the band for what it is: unfiltered light, calibrated to V. Each telescope gives a star its own id."""
    return Layout(
        band_name="V_CSS",
        systems={"*": "Vega"},
        id_column=table.find("masterid", "id"),
        same_star_arcsec=3,
        years=(2003, math.inf),
        problems={FLAGGED: table.truth("blend")} if table.has("blend") else {},
    )
