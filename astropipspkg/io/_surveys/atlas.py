"""ATLAS forced photometry."""

import astropy.units as u
import numpy as np

from astropipspkg.io._layout import FLAGGED, UPPER_LIMIT, Layout
from astropipspkg.io._raw import RawTable

_DIFFERENCE_SHARE = 0.15  # Of negative fluxes; direct photometry of a detected star has a few per cent.


def recognise(table: RawTable) -> bool:
    """Look for its fluxes in microjanskys."""
    return table.has("mjd", "m", "dm", "ujy", "dujy", "f")


def describe(table: RawTable) -> Layout:
    """Take magnitudes, unless the photometry is of difference images, where only fluxes mean anything."""
    layout = Layout(band_column="F", systems={"*": "AB"})
    if table.has("err"):
        layout.problems[FLAGGED] = table.truth("err")
    mag = table.numbers("m")
    if np.mean(mag < 0) > _DIFFERENCE_SHARE:
        for name in map(table.resolve, ("uJy", "duJy")):
            table.columns[name] = table.numbers(name) * u.uJy
        layout.value_column, layout.error_column = "uJy", "duJy"
        return layout
    layout.value_column, layout.error_column = "m", "dm"
    layout.problems["with a negative flux"] = mag < 0
    if table.has("mag5sig"):
        layout.problems[UPPER_LIMIT] = mag > table.numbers("mag5sig")
    return layout
