"""A light curve as the search for transits sees it: the share of the light that is lost, in order of time."""

from dataclasses import dataclass, replace
from itertools import pairwise

import astropy.units as u
import numpy as np
from scipy.special import ndtri

from astropipspkg._data.frame import Frame
from astropipspkg._data.observations import Observations
from astropipspkg._typing import Booleans, Floats
from astropipspkg.templates._transit import exposures

SHORTEST_PAUSE = 0.5  # Days. A spacecraft that stops for so long comes back at another level.
_SHORTEST_SEGMENT, _FEWEST_IN_SEGMENT = 2.0, 50  # Days and points: enough to have a level that no transit moves.
_MOST_SEGMENTS = 64
_MOST_POINTS, _WIDEST_BIN = 100_000, 10 / 1440  # A longer curve is binned, as far as leaves an ingress resolved.
_MEDIAN_DIFFERENCE = np.sqrt(2) * ndtri(0.75)  # Of two Gaussian values, in their standard deviations.


@dataclass(frozen=True, eq=False)
class Photometry:
    """Times and exposures in days, and the dimming with its errors. The level may jump at each of ``breaks``."""

    t: Floats
    dimming: Floats
    error: Floats
    exposure: Floats
    breaks: tuple[float, ...]
    frame: Frame

    def select(self, rows: Booleans) -> "Photometry":
        """Keep some rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in ("t", "dimming", "error", "exposure")})

    def as_flux(self, dimming: Floats, error: Floats) -> Observations:
        """Make a light curve in relative flux, at these times."""
        t = self.t / self.frame.days_per_unit
        return Observations(t, 1 - dimming, error, np.zeros(t.size, int), frame=self.frame)


def _relative(data: Observations, groups: np.ndarray) -> tuple[Floats, Floats]:
    """Return the dimming from the median of each group, and its error."""
    level = np.array([np.median(data.y[groups == group]) for group in range(groups.max() + 1)])[groups]
    if data.frame.in_magnitudes:
        rate = 0.4 * np.log(10) * data.frame.magnitudes_per_unit
        flux = np.exp(-rate * (data.y - level))
        return 1 - flux, rate * data.dy * flux
    light = data.star_flux(level)
    return (level - data.y) / light, data.dy / light


def _segments(t: Floats, exposure: Floats) -> list[slice]:
    """Cut at the longest gaps and where the cadence changes, between stretches that have a level of their own."""
    changes = np.abs(np.diff(exposure)) > 0.4 * np.maximum(exposure[1:], exposure[:-1])
    edges = np.r_[0, 1 + np.flatnonzero((np.diff(t) > SHORTEST_PAUSE) | changes), t.size]
    is_long = (np.diff(edges) >= _FEWEST_IN_SEGMENT) & (t[edges[1:] - 1] - t[edges[:-1]] > _SHORTEST_SEGMENT)
    cuts = edges[:-1][is_long][1:]
    cuts = np.sort(cuts[np.argsort(t[cuts - 1] - t[cuts], kind="stable")[: _MOST_SEGMENTS - 1]])
    return [slice(start, end) for start, end in pairwise([0, *cuts.tolist(), t.size])]


def _binned(photometry: Photometry) -> Photometry:
    t, weights = photometry.t, photometry.error**-2
    width = min(float(np.median(np.diff(t))) * t.size / _MOST_POINTS * 1.5, _WIDEST_BIN)
    starts = np.flatnonzero(np.diff(np.floor((t - t[0]) / width), prepend=-1))
    total, count = np.add.reduceat(weights, starts), np.diff(starts, append=t.size)
    times, dimming, exposure = (
        np.add.reduceat(weights * column, starts) / total for column in (t, photometry.dimming, photometry.exposure)
    )
    exposure = np.maximum(exposure, np.minimum(count * exposure, width))
    return replace(photometry, t=times, dimming=dimming, error=total**-0.5, exposure=exposure)


def photometry_of(data: Observations, exposure: float | None) -> Photometry:
    """Put all bands, instruments and segments on one scale. A transit is taken to be as deep in each."""
    data = data.select(np.argsort(data.t, kind="stable"))
    t = data.days
    cadence = exposures(t)
    segments = _segments(t, cadence)
    segment = np.repeat(np.arange(len(segments)), [rows.stop - rows.start for rows in segments])
    sources = data.band + len(data.band_names) * (0 if data.instrument is None else data.instrument)
    dimming, error = _relative(data, np.unique(sources * len(segments) + segment, return_inverse=True)[1])
    for rows in segments:
        # Quoted errors are right to a factor that differs between sectors, which successive points give away.
        pairs = np.sqrt((error[rows][1:] ** 2 + error[rows][:-1] ** 2) / 2)
        scatter = np.median(np.abs(np.diff(dimming[rows])) / pairs) / _MEDIAN_DIFFERENCE
        error[rows] *= scatter or 1
    unit = None if data.frame.value_unit is None else u.one
    frame = replace(data.frame, value_unit=unit, in_magnitudes=False)
    breaks = tuple(float(t[rows.start - 1] + t[rows.start]) / 2 for rows in segments[1:])
    whole = Photometry(t, dimming, error, cadence if exposure is None else 0 * t + exposure, breaks, frame)
    return _binned(whole) if t.size > _MOST_POINTS and np.median(np.diff(t)) > 0 else whole
