"""The raw photometry of M15 from Hoffman et al. (2021)."""

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for the two bounds, ``-emag`` and ``+emag``."""
    return table.has("mjd", "mag", "filter") and len(table.matches(["emag"])) == 2


def describe(table: RawTable) -> Layout:
    """Turn the bounds of each magnitude into its error."""
    bright, faint = map(table.numbers, table.matches(["emag"]))
    table.columns["mag_err"] = abs(faint - bright) / 2
    return Layout(error_column="mag_err", systems={"*": "Vega"})
