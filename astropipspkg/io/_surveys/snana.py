"""SNANA's calibrated fluxes, as text, FITS or Parquet."""

import numpy as np

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable

_END_OF_OBJECT = -777


def recognise(table: RawTable) -> bool:
    """Look for the name of its flux."""
    return table.has("mjd", "fluxcal", "fluxcalerr")


def describe(table: RawTable) -> Layout:
    """Tell objects apart by their id or, in a FITS file of photometry, by the rows that end each."""
    ends = table.numbers("MJD") == _END_OF_OBJECT
    if ends.any() and not table.has("snid"):
        table.columns["SNID"] = 1 + np.cumsum(ends) - ends
    name = table.directive("SNID")
    return Layout(
        time_column="MJD",
        time_format="mjd",
        value_column="FLUXCAL",
        error_column="FLUXCALERR",
        y_kind="flux",
        band_column=table.find("band", "flt"),
        id_column=table.find("snid"),
        problems={"between objects": ends},
        meta={"zero_point": 27.5} | ({"name": name} if name else {}),
    )
