"""How far the residuals of a fit are from white noise, and which of them are outliers."""

import numpy as np

from astropipspkg._search.curve import Curve
from astropipspkg._typing import Floats

NEIGHBOURS = 12
_INFLATIONS = np.geomspace(1, 1e5, 120)
_WHITE_ODDS = 3.0


def shrunk_excess(ratio: float, samples: float) -> float:
    """Turn a measured ratio of variances into an estimate that stays near one unless the data insist."""
    log_likelihood = -0.5 * samples * (np.log(_INFLATIONS) + ratio / _INFLATIONS)
    weight = np.exp(log_likelihood - log_likelihood.max()) * _INFLATIONS**-0.5
    weight[0] *= _WHITE_ODDS * np.sum(_INFLATIONS**-0.5)
    return float(np.exp(np.average(np.log(_INFLATIONS), weights=weight)))


def excess_power(curve: Curve, residuals: Floats, weights: Floats, frequency: float, band: float = 0) -> float:
    """Return the power of the residuals beside a frequency, over that of white noise.

    So many points carry the information of one independent point there. The nearest independent frequencies are
    used, unless ``band`` is a wider range to spread them over on each side.
    """
    offsets = np.arange(1, NEIGHBOURS + 1) * max(1 / curve.timespan, band / NEIGHBOURS)
    beside = np.concatenate([frequency - offsets, frequency + offsets])
    beside = beside[beside > 0.9 / curve.timespan]
    pull = weights * residuals
    waves = np.exp(2j * np.pi * np.outer(curve.t - curve.t[0], beside))
    ratio = np.mean(np.abs(pull @ waves) ** 2) / max(np.sum(pull**2), 1e-300)
    # With points in a few clumps, neighbouring frequencies repeat each other.
    overlap = (waves.T * weights) @ waves.conj() / weights.sum()
    samples = 1.5 * beside.size**2 / np.sum(np.abs(overlap) ** 2)
    return min(shrunk_excess(ratio, min(samples, curve.t.size / 3)), max(curve.freedom / 6, 1))


def phase_noise_excess(t: Floats, residuals: Floats, weights: Floats, slope: Floats, variance: float) -> float:
    """Return the factor by which correlated residuals raise the variance of the frequency.

    The frequency is a straight line fitted to the phase against time. The next few polynomials are driven by the
    same slow noise, and nothing was fitted to them, so their size shows it.
    """
    degree = min(NEIGHBOURS, t.size // 5)
    if degree < 3:
        return 1.0
    # Ranks in place of times keep the polynomials apart where the points come in clumps.
    position = np.empty(t.size)
    position[np.argsort(t, kind="stable")] = np.linspace(-1, 1, t.size)
    line = np.column_stack([np.ones(t.size), (t - t.mean()) / np.ptp(t)])
    basis = np.hstack([line, np.polynomial.chebyshev.chebvander(position, degree)[:, 2:]])
    root = np.sqrt(weights)
    directions = np.linalg.qr(basis * (root * slope)[:, None])[0][:, 2:]
    return shrunk_excess(float(np.mean(((root * residuals) @ directions) ** 2)) / variance, degree - 1)


def outlier_trust(scaled_residuals: Floats) -> Floats:
    """Return weights that are one for Gaussian noise, and fall quickly beyond 3.5 standard deviations."""
    return np.maximum(1 / (1 + np.minimum(np.abs(scaled_residuals) / 4, 10) ** 8), 1e-8)
