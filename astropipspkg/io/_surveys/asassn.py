"""ASAS-SN Sky Patrol 1 and 2, and the tables of its Python client."""

import math

from astropipspkg.io._layout import FLAGGED, UPPER_LIMIT, Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for the limit, the seeing and the filter."""
    return table.has("mag", "limit", "fwhm") and bool(table.find("filter", "photfilter"))


def describe(table: RawTable) -> Layout:
    """Keep images of unknown quality (U), and leave out bad ones (B). A limit has an error of 99.99."""
    error = table.resolve(table.find("magerr", "magerror") or "mag_err")
    problems = {UPPER_LIMIT: (table.numbers(error) > 90) & (table.numbers("mag") < 90)}
    if table.has("quality"):
        problems[FLAGGED] = table.text("quality") == "B"
    return Layout(error_column=error, systems={"V": "Vega", "g": "AB"}, problems=problems, years=(2011, math.inf))
