"""OGLE: no header; HJD or HJD - 2450000, magnitude and error, then sometimes seeing and sky."""

import math
import re

from astropipspkg.exceptions import _warn
from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for OGLE's fixed numbers of decimals."""
    if table.named or len(table.columns) not in (3, 5):
        return False
    patterns = (r"(245\d|246\d|\d{1,2})?\d{3}[.,]\d{5}", r"\d{1,2}[.,]\d{3}", r"\d{1,2}[.,]\d{3}")
    cells = [(pattern, cell) for n, pattern in enumerate(patterns, 1) for cell in table.text(str(n), slice(30))]
    first = table.typical("1")
    # Spreadsheets drop trailing zeros, so not every cell need have all its digits.
    return sum(bool(re.fullmatch(*pair)) for pair in cells) > 0.7 * len(cells) and not 15000 < first < 2.4e6


def describe(table: RawTable) -> Layout:
    """Leave the band unnamed: I or V is told only by the folder that the file came from."""
    is_whole = table.typical("1") > 2.4e6
    if not (is_whole or "ogle" in table.source.lower()):
        _warn(
            "Only its decimals say that this file is OGLE's, so its times are taken as HJD - 2450000. Periods do not "
            "depend on that, but epochs do. A name with OGLE in it, or format='generic' with time_format, settles it."
        )
    return Layout(
        time_format="jd" if is_whole else "jd-2450000",
        years=(1992, math.inf),
        time_reference="heliocentric",
        error_column="3",
        y_kind="mag",
        systems={"*": "Vega"},
    )
