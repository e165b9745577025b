"""Checks of a fitted signal against plain facts: that it fits the fold, that it repeats, and that it is the star's."""

import math

import numpy as np

from astropipspkg._kernels.regression import harmonic_design
from astropipspkg._model.curve import MODEL_ERROR, Curve
from astropipspkg._model.observatory import (
    LARGEST_DAILY_SIGNAL,
    LARGEST_SLOW_SIGNAL,
    SLOW_FREQUENCIES,
    YEAR,
    is_nightly,
)
from astropipspkg._typing import Floats

_PLAIN_HARMONICS, _POINTS_PER_PLAIN_HARMONIC = 5, 8
# Ratios of two fits' typical residuals. At the first, one leaves over twice the variance and is worth another try; at
# the second it has failed.
POOR_FOLD, FAILED_FOLD = 1.5, 2.0
FEWEST_CYCLES = 2.0  # With fewer, harmonics are one more aperiodic variation.
_EVENT_LEVEL = 0.2  # A signal shows at the points where it is this share of its extreme away from its median.
# Some period lines up any two events, and one of the many that are searched lines up most sets of three.
_FEWEST_ERUPTIONS = 4
_MOST_DAILY_CYCLES = 12  # A step from one observer to the next has harmonics up to about this.
# In days, and in cycles a day. A shorter run or a wider peak lies near a whole number of cycles a day by chance.
_FEWEST_DAYS, _WIDEST_DAILY_PEAK = 5.0, 0.02
_DEPTH_TOLERANCE = 0.01  # Depths that differ by this share are alike, since spots change them that much.


def fold_misfit(curve: Curve, frequency: float, residuals: Floats, harmonics: int | None = None) -> float:
    """Return the typical residual over that of a plain least-squares series, in the band where that ratio is worst."""
    ratios = [0.0]
    for band in range(curve.n_bands if frequency * curve.timespan >= FEWEST_CYCLES else 0):
        rows = np.flatnonzero(curve.band == band)
        if count := min(rows.size // _POINTS_PER_PLAIN_HARMONIC, harmonics or _PLAIN_HARMONICS, _PLAIN_HARMONICS):
            y, own = curve.y[rows], residuals[rows]
            design = np.column_stack([np.ones(rows.size), harmonic_design(curve.elapsed[rows] * frequency, count)])
            plain = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
            typical = np.median(np.abs(plain)) * np.sqrt(rows.size / (rows.size - design.shape[1]))
            # What is small beside the star's own variation is no failure, however precise the data.
            excess = np.median(np.abs(own - np.median(own))) - MODEL_ERROR * np.std(y)
            ratios.append(float(excess / (typical or np.inf)))
    return max(ratios)


def is_seen_to_repeat(curve: Curve, frequency: float, values: Floats) -> bool:
    """Say whether the data show a signal, whose ``values`` are faint side up, in enough separate cycles.

    A series can describe one eruption or one dip at any period that puts its other turns into the gaps of the data.
    """
    if frequency * curve.timespan < FEWEST_CYCLES:
        return False
    departure = values - np.median(values)
    extreme = np.abs(departure).argmax()
    shows = np.abs(departure) >= _EVENT_LEVEL * abs(departure[extreme])
    cycles = np.unique(np.rint((curve.t[shows] - curve.t[extreme]) * frequency)).size
    only_brightens = not curve.is_velocity and bool(np.all(departure[shows] < 0))
    return cycles >= (_FEWEST_ERUPTIONS if only_brightens else FEWEST_CYCLES)


def odd_and_even(cycles: Floats, depths: Floats, errors: Floats) -> tuple[float, float]:
    """Return the sigmas by which the mean depths of odd and even cycles differ, and the reduced chi-square about them.

    The first allows for the second. Depths are shares of a common one.
    """
    odd, weights = (cycles % 2).astype(int), errors**-2
    totals = np.bincount(odd, weights, 2)
    means = np.bincount(odd, weights * depths, 2) / (totals + 1e-300)
    scatter = max(float(weights @ (depths - means[odd]) ** 2) / max(depths.size - 2, 1), 1)
    if not totals.all():
        return 0.0, scatter
    return abs(means[1] - means[0]) / math.sqrt(scatter * np.sum(1 / totals) + _DEPTH_TOLERANCE**2), scatter


def is_observatorys(curve: Curve, frequency: float, width: float, values: Floats) -> bool:
    """Say whether a signal is within ``width`` of one of the observatory's frequencies, and small enough to be its.

    The seasons modulate the strongest daily signals, and so add side peaks at multiples of one cycle a year.
    """
    days, size = round(frequency), np.ptp(values) * curve.magnitude  # That is NaN where there are no magnitudes.
    if 1 <= days <= _MOST_DAILY_CYCLES and size < LARGEST_DAILY_SIGNAL and curve.timespan > _FEWEST_DAYS:
        years = np.arange(-1, days + 2) if days <= 2 else np.array([0, days])  # The last is the sidereal day's.
        # A change of observers over the years moves a peak by as much as the span of the data resolves.
        width = max(min(width, _WIDEST_DAILY_PEAK), min(2 / curve.timespan, 0.25 / YEAR))
        lines = days + years / YEAR
    elif size < LARGEST_SLOW_SIGNAL:
        lines, width = SLOW_FREQUENCIES, min(width, 0.5 / curve.timespan, frequency / 20)
    else:
        return False
    return bool(np.abs(lines - frequency).min() < width) and is_nightly(curve)
