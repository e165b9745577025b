"""Kepler, K2 and TESS light curves in FITS."""

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable

# Attitude tweak, safe mode, coarse or Earth pointing, momentum dump, manual exclusion; for Kepler and K2 also a
# detector anomaly, no data and a thruster firing. The other bits mark cadences that the pipeline has repaired.
_TESS_BAD = 1 | 2 | 4 | 8 | 32 | 128
_KEPLER_BAD = 1 | 2 | 4 | 8 | 32 | 256 | 16384 | 65536 | 1048576


def recognise(table: RawTable) -> bool:
    """Look for the zero point of their barycentric times."""
    return "BJDREFI" in table.header and table.has("time")


def describe(table: RawTable) -> Layout:
    """Take the corrected flux where there is one."""
    header = table.header
    tess = "TESS" in str(header.get("TELESCOP", "")).upper() or header["BJDREFI"] == 2457000
    quality = table.find("quality", "sapquality")
    bits = np.nan_to_num(table.numbers(quality)).astype(int) if quality else np.zeros(len(table), int)
    described = {"name": header.get("OBJECT"), "ra": header.get("RA_OBJ"), "dec": header.get("DEC_OBJ")}
    return Layout(
        time_column="time",
        time_format=f"jd-{header['BJDREFI'] + header.get('BJDREFF', 0)}",
        time_scale=str(header.get("TIMESYS", "tdb")),
        time_reference="barycentric",
        value_column=table.find("pdcsapflux", "kspsapflux", "detflux", "sapflux", "flux"),
        y_kind="flux",
        band_name="TESS" if tess else "Kp",
        problems={FLAGGED: bits & (_TESS_BAD if tess else _KEPLER_BAD) != 0},
        meta={name: value for name, value in described.items() if isinstance(value, str | float)},
    )
