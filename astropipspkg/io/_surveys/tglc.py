"""TESS-Gaia light curves (Han & Brandt 2023)."""

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._surveys.kepler import space_layout


def recognise(table: RawTable) -> bool:
    """Look for its own flags."""
    return table.has("time", "apertureflux", "tglcflags")


def describe(table: RawTable) -> Layout:
    """Take the aperture's flux, which is not detrended. Its one error is in the header."""
    table.columns["APER_ERR"] = np.full(len(table), float(table.header.get("APER_ERR", np.nan)))
    layout = space_layout(table, "aperture_flux", "APER_ERR")
    layout.problems[FLAGGED] = table.truth("TGLC_flags") | (table.bits(table.find("tessflags")) != 0)
    return layout
