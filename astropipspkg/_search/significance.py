"""The false-alarm probability of the default search."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import noise_weights
from astropipspkg._search.false_alarm import NoisePeaks, bandwidth
from astropipspkg._search.settings import Settings
from astropipspkg._typing import Floats

_ORDERS = (1, 2, 4, 8)
_INDEPENDENT_ORDERS = 2.0  # The orders share their peaks, so the four count as fewer.


def _normal_scores(values: Floats) -> Floats:
    """Replace values by Gaussian ones of the same ranks; equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / values.size)[place]


def as_noise(curve: Curve) -> Curve:
    """Weigh the points as if all their scatter were noise, and bring that noise closer to Gaussian.

    The analytic tail holds for Gaussian noise of known proportions. A few extreme points line up far more often
    than it allows, while a full transformation would bend the shape of a real star. So the more skewed the
    values are, the further they are moved.
    """
    residuals = curve.off_baseline(curve.y)
    trust = np.minimum(10 * curve.weights / np.median(curve.weights), 1)
    root = np.sqrt(noise_weights(curve, residuals, trust, curve.freedom))
    scores = _normal_scores(residuals * root)
    scaled = np.clip(residuals * root, -2 * np.abs(scores) - 1, 2 * np.abs(scores) + 1)
    share = min(0.4 + 0.4 * abs(np.mean((scaled - scaled.mean()) ** 3)) / (scaled.std() ** 3 or 1), 1)
    return replace(curve, y=(scaled + share * (scores - scaled)) / root, weights=root**2 / np.mean(root**2))


def log_noise_peaks(curve: Curve, frequencies: Floats, excess: float, settings: Settings) -> float:
    """Return ln of how many peaks noise would raise as high as the best of these, counting the choice of order."""
    noise, (low, high) = as_noise(curve), settings.frequency_limits
    problem, width = noise.problem(), bandwidth(noise.t, noise.weights, high - low)
    freedom = max(curve.freedom / excess, min(curve.freedom, 38 + 2 * (settings.nterms or 1)))
    orders = (settings.nterms,) if settings.nterms else _ORDERS
    leading = frequencies[: max(1, 8000 // curve.t.size), None]
    trial = np.clip(leading + np.linspace(-0.06, 0.06, 5) / curve.timespan, low, high).ravel()
    expected = []
    for order in (order for order in orders if order == orders[0] or freedom > 2 * order + 1):
        power = min(problem.power(trial, order).max(), 1 - 1e-15)
        # The F statistic is divided by the excess, whose own uncertainty leaves fewer degrees of freedom.
        drop = np.log1p(power / (1 - power) * (curve.freedom - 2 * order) / (freedom - 2 * order) / excess)
        expected.append(float(NoisePeaks(order, freedom).log_expected(drop, width)))
    return min(expected) + (len(expected) > 1) * np.log(_INDEPENDENT_ORDERS)
