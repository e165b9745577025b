"""Arithmetic on `~astropy.time.Time` that needs no network."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from astropy.constants import c as speed_of_light
from astropy.time import Time
from astropy.utils import iers

from astropipspkg._typing import Floats
from astropipspkg.exceptions import _warn

REFERENCES = ("barycentric", "heliocentric", "geocentric")

_settings_lock = threading.RLock()
_UTC_IS_DEFINED = (2436935.0, 2461406.0)  # From 1960, to the end of the oldest table of leap seconds we support.


@contextmanager
def offline(*times: object) -> Iterator[None]:
    """Convert time scales with the tables at hand.

    Outside the years of known leap seconds ERFA warns at every step, of errors of seconds at most. Archives are
    full of such dates, so that warning is dropped.
    """
    days = [time.jd1 for time in times if isinstance(time, Time)]
    with _settings_lock, ExitStack() as stack:
        stack.enter_context(iers.conf.set_temp("auto_download", False))
        stack.enter_context(iers.conf.set_temp("auto_max_age", None))
        if any(np.min(jd) < _UTC_IS_DEFINED[0] or np.max(jd) > _UTC_IS_DEFINED[1] for jd in days if np.size(jd)):
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", message=".*dubious year")
        yield


def days_since(origin: Time, times: Time) -> Floats:
    """Return the days from ``origin`` to each time; NaN where a time is masked."""
    with offline(origin, times):
        days = np.asarray((times.unmasked - origin).jd, float)
    return np.where(times.mask, np.nan, days) if times.masked else days


def position_of(table: Any) -> Any:
    """Return the sky position in a table's ``meta``, or None."""
    if "ra" not in table.meta or "dec" not in table.meta:
        return None
    from astropy.coordinates import SkyCoord

    return SkyCoord(table.meta["ra"], table.meta["dec"], unit="deg")


def to_barycentric(time: Time, reference: str, position: Any) -> Time:
    """Convert geocentric or heliocentric times to BJD (TDB), with astropy's built-in ephemeris."""
    from astropy.coordinates import get_body_barycentric

    with offline(time):
        tdb = time.tdb
        if reference == "barycentric":
            return tdb
        body = get_body_barycentric({"geocentric": "earth", "heliocentric": "sun"}[reference], tdb, ephemeris="builtin")
        direction = position.icrs.represent_as("unitspherical").to_cartesian()
        return tdb + body.dot(direction) / speed_of_light


def common_time_system(times: list[Time], references: list[str | None], position: Any) -> tuple[list[Time], str | None]:
    """Put several sets of times on one scale and, if they differ and can be converted, at the barycentre."""
    if unknown := set(references) - {*REFERENCES, None}:
        raise ValueError(f"A time reference must be one of {', '.join(REFERENCES)}; got {unknown.pop()!r}.")
    mixed = len(set(references)) > 1
    if mixed and position is not None and None not in references:
        return [to_barycentric(t, str(r), position) for t, r in zip(times, references, strict=True)], "barycentric"
    if mixed:
        remedy = "Say which each is" if None in references else "Give the star's coordinates"
        _warn(
            f"The times mix systems ({', '.join(sorted({r or 'unknown' for r in references}))}), which can differ by "
            f"8 minutes, and were not converted. {remedy}."
        )
    scale = times[0].scale if len({time.scale for time in times}) == 1 else "tdb"
    with offline(*times):
        return [getattr(time, scale) for time in times], None if mixed else references[0]


def concatenate(times: list[Time]) -> Time:
    """Join times that are on one scale, whatever their formats and places."""
    parts = (np.concatenate([getattr(time, part) for time in times]) for part in ("jd1", "jd2"))
    return Time(*parts, format="jd", scale=times[0].scale)
