"""The false-alarm probability of a template's peak."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, ndtri

from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import noise_weights
from astropipspkg._search.settings import Settings
from astropipspkg._search.template.nonlinear import TemplateFit
from astropipspkg._typing import Floats


def _normal_scores(values: Floats) -> Floats:
    """Replace values by Gaussian ones of the same ranks; equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / values.size)[place]


def _as_noise(curve: Curve) -> Curve:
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


def log_noise_peaks(curve: Curve, fit: TemplateFit, excess: float, settings: Settings) -> float:
    """Count the peaks of a Gaussian field over frequency and phase, as rough as the narrowest shape tried."""
    noise = _as_noise(curve)
    signal, values = noise.off_baseline(fit.signal), noise.off_baseline(noise.y)
    moments = (np.array([signal, values]) * noise.weights) @ np.array([signal, values]).T
    share = min(moments[0, 1] ** 2 / max(moments[0, 0] * moments[1, 1], 1e-300), 1 - 1e-15)
    freedom = curve.freedom - fit.values.size
    square = freedom * np.log1p(share / (1 - share) / excess)

    low, high = settings.frequency_limits
    trial = np.linspace(low, high, 50)
    widths = np.maximum([fit.template.narrowest(1 / frequency) for frequency in trial], min(3 / curve.t.size, 0.25))
    area = (high - low) * np.sqrt(np.cov(curve.t, aweights=noise.weights)) * np.mean(4 / widths**2 + 4 * np.pi**2)
    # Each further amplitude or place is one more direction in which noise can be fitted. The factors for a further
    # place and for the area are set by searches of white noise.
    kinds = list(fit.template.parameters.values())
    places, scales = (max(kinds.count(kind) - 1, 0) for kind in ("phase", "difference"))
    free = (places + scales + max(kinds.count("number") - 2, 0)) / 2
    shape = free * np.log(square / 2 + 1) - gammaln(free + 1) + places * np.log(np.mean(0.7 / widths) + 1)
    return float(np.log(1 + area * np.sqrt(square) / (2 * np.pi) ** 1.5) + shape - square / 2)
