"""Peaks of a periodogram, and how they are related."""

from dataclasses import dataclass

import numpy as np

from astropipspkg._kernels.regression import separated
from astropipspkg._model.observatory import LUNAR_MONTH, SIDEREAL_DAY, YEAR
from astropipspkg._typing import Floats, Integers

LISTED = 10  # The candidates that a result lists.

_CHUNK = 1 << 20


@dataclass(frozen=True)
class Peak:
    """A candidate frequency, in cycles a day."""

    frequency: float
    error: float
    probability: float


def highest_peaks(score: Floats, count: int, separation: float) -> Integers:
    """Return the places of the highest local maxima that are ``separation`` samples apart, highest first."""
    pool = 8 * count
    found = [np.array([0, score.size - 1])[[score[0] > score[1], score[-1] >= score[-2]]]]
    for start in range(0, score.size - 2, _CHUNK):
        part = score[start : start + _CHUNK + 2]
        maxima = start + 1 + np.flatnonzero((part[1:-1] > part[2:]) & (part[1:-1] >= part[:-2]))
        found.append(maxima[np.argpartition(score[maxima], -pool)[-pool:]] if maxima.size > pool else maxima)
    places = np.concatenate(found)
    places = places[np.lexsort((places, -score[places]))[:pool]]
    return places[separated(places.astype(float), float(separation), count)]


def parabolic_shift(score: Floats, places: Integers, reach: float = 1) -> Floats:
    """Return the distance, in samples, from each place to the top of the parabola through it and its neighbours."""
    below, middle, above = (score[places + side].astype(float) for side in (-1, 0, 1))
    return np.clip((above - below) / (2 * np.maximum(2 * middle - below - above, 1e-30)), -reach, reach)


def is_sampling_frequency(frequency: float, timespan: float) -> bool:
    """Say whether the rhythm of observing from the ground could leave a signal at this frequency."""
    tolerance, days = 0.5 / timespan, round(frequency)
    if 1 <= days <= 6 and timespan > 5:
        reach = 2 * tolerance + 1 / YEAR
        return days - reach < frequency < days / SIDEREAL_DAY + reach
    return any(
        abs(frequency - 1 / cycle) < tolerance for cycle in (LUNAR_MONTH, YEAR, YEAR / 2) if timespan > 2 * cycle
    )


def relation(frequency: float, best: float, timespan: float) -> str:
    """Name the way in which a rival frequency derives from the best one."""
    tolerance = 0.5 / timespan
    low, high = sorted((frequency, best))
    if any(abs(high / n - low / m) < tolerance / m for n, m in ((2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (3, 2))):
        return "harmonic"
    for gap in (high - low, high + low):
        days = round(gap)
        if 1 <= days <= 6 and days - 1 / YEAR - tolerance < gap < days / SIDEREAL_DAY + 1 / YEAR + tolerance:
            return "daily alias"
    years = round((high - low) * YEAR)
    if timespan > YEAR and 1 <= years <= 3 and abs(high - low - years / YEAR) < min(tolerance, 0.25 / YEAR):
        return "yearly alias"
    return "other"
