"""The usual names of columns, as keys, most trusted first."""

import re

from astropipspkg.io._raw import key

TIMES = (
    *("bjdtdb", "bjd", "bmjd", "btjd", "bkjd", "hjd", "hjdutc", "hmjd", "mhjd", "jd", "jdutc", "juliandate"),
    *("julianday", "mjd", "mjdobs", "obsmjd", "obsjd", "midpointmjdtai", "rjd", "time", "t", "datetime"),
    *("timestamp", "dateobs", "obstime", "obsdate", "utdate", "date", "utc", "epoch", "day", "days", "year"),
)
MAGNITUDES = ("mag", "magnitude", "mags", "magpsf", "psfmag", "magauto", "m", "dmag", "deltamag", "diffmag")
FLUXES = ("flux", "pdcsapflux", "sapflux", "psfflux", "normflux", "normalizedflux", "relflux", "counts", "rate")
ERRORS = ("err", "error", "errors", "uncertainty", "unc", "sigma", "sig", "dy", "yerr", "e", "sd", "std", "sigmapsf")
BANDS = ("band", "filter", "passband", "filt", "filtercode", "bandpass", "filtername", "photfilter", "fid", "filterid")
STARS = ("sourceid", "objectid", "objid", "starid", "oid", "starname", "star", "object", "target", "name", "id")
FLAGS = ("flag", "flags", "quality", "catflags", "bad", "rejected")
LIMITS = ("fainterthan", "upperlimit", "islimit", "isupperlimit")

# The name of a time with its zero point, such as HJD-2450000.
SHIFTED_TIME = re.compile(
    r"(?P<name>[bh]?m?jd)[\s_]*(?:\(?(?P<scale>tdb|utc|tt|tai|tcb)\)?)?\s*[-\u2212_]?\s*(?P<zero>\d{5,7}(?:\.\d*)?)"
)


def error_keys(value: str) -> tuple[str, ...]:
    """List the ways to name the error of a column."""
    stem = key(value)
    stems = (stem, "mag", "m") if "mag" in stem or stem == "m" else (stem,)
    suffixes = ("err", "error", "unc", "uncertainty", "sigma", "sig", "e")
    return (
        *(s + x for s in stems for x in suffixes),
        *(x + s for s in stems for x in ("e", "err", "d", "sig", "sigma")),
    )


def is_known(name: str) -> bool:
    """Say whether a word could head a column of a light curve, or of a list of timings."""
    known = (*TIMES, *MAGNITUDES, *FLUXES, *ERRORS, *BANDS, *STARS, *error_keys("mag"), *error_keys("flux"))
    return key(name) in known or bool(SHIFTED_TIME.search(name.lower()))
