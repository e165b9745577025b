"""How far the residuals of a fit are from white noise, and which of them are outliers."""

import numpy as np
import scipy.fft

from astropipspkg._model.curve import Curve
from astropipspkg._typing import Floats

_POLYNOMIALS = 12
_INFLATIONS = np.geomspace(1, 1e5, 120)
_WHITE_ODDS = 3.0
_JITTER_SHARES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1.0])


def _shrunk_excess(ratio: float, samples: float) -> float:
    """Turn a measured ratio of variances into an estimate that stays near one unless the data insist."""
    log_likelihood = -0.5 * samples * (np.log(_INFLATIONS) + ratio / _INFLATIONS)
    weight = np.exp(log_likelihood - log_likelihood.max()) * _INFLATIONS**-0.5
    weight[0] *= _WHITE_ODDS * np.sum(_INFLATIONS**-0.5)
    return float(np.exp(np.average(np.log(_INFLATIONS), weights=weight)))


def phase_noise_excess(t: Floats, residuals: Floats, weights: Floats, slope: Floats, variance: float) -> float:
    """Return the factor by which correlated residuals raise the variance of the frequency.

    The frequency is a straight line fitted to the phase against time. The next few polynomials are driven by the
    same slow noise, and nothing was fitted to them, so their size shows it.
    """
    degree = min(_POLYNOMIALS, t.size // 5)
    if degree < 3:
        return 1.0
    # Ranks in place of times keep the polynomials apart where the points come in clumps.
    position = np.empty(t.size)
    position[np.argsort(t, kind="stable")] = np.linspace(-1, 1, t.size)
    line = np.column_stack([np.ones(t.size), (t - t.mean()) / np.ptp(t)])
    basis = np.hstack([line, np.polynomial.chebyshev.chebvander(position, degree)[:, 2:]])
    root = np.sqrt(weights)
    directions = np.linalg.qr(basis * (root * slope)[:, None])[0][:, 2:]
    return _shrunk_excess(float(np.mean(((root * residuals) @ directions) ** 2)) / variance, degree - 1)


def correlation_length(t: Floats, values: Floats) -> tuple[float, float]:
    """Return how many consecutive values count as one, and over how many their correlation reaches.

    The first is the sum of the autocorrelation while it stays positive. Both are one unless it is significant.
    """
    ordered = values[np.argsort(t, kind="stable")]
    size, total = ordered.size, float(np.sum(ordered**2))
    if np.sum(ordered[1:] * ordered[:-1]) <= 2.5 * np.sqrt(np.sum((ordered[1:] * ordered[:-1]) ** 2)):
        return 1.0, 1.0
    length = scipy.fft.next_fast_len(2 * size, real=True)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(ordered, length)) ** 2, length)[1 : size // 4 + 2] / total
    shared = 2 * float(np.sum(correlation * np.cumprod(correlation > 0)))
    return 1 + shared, 1 + shared / correlation[0]


def noise_weights(curve: Curve, residuals: Floats, trust: Floats, freedom: float) -> Floats:
    """Fit each band's variance as a mix of the quoted errors and a constant, and return its inverse."""
    variance = np.empty(curve.t.size)
    squares = residuals**2 * curve.t.size / max(freedom, 1)
    pooled = max(float(np.average(squares, weights=trust * curve.weights)), 1e-14)
    for band in range(curve.n_bands):
        rows = curve.band == band
        quoted, count = curve.dy[rows] ** 2, trust[rows].sum()
        relative = quoted / np.median(quoted) if quoted.any() else np.ones(quoted.size)
        mixes = (1 - _JITTER_SHARES[:, None]) * relative + _JITTER_SHARES[:, None]
        # A sparse band borrows five points' worth of the noise of all.
        borrowed = 5.0 * (curve.n_bands > 1)
        typical = pooled / np.median(curve.weights[rows])
        scales = np.maximum(
            ((trust[rows] * squares[rows]) @ (1 / mixes).T + borrowed * typical) / (count + borrowed), 1e-14
        )
        cost = count * np.log(scales) + np.log(mixes) @ trust[rows]
        cost += 3 * (np.arange(cost.size) > 0)  # The quoted errors keep their proportions unless the data object.
        variance[rows] = scales[cost.argmin()] * mixes[cost.argmin()]
    return 1 / variance


def unshared(position: Floats, scaled_residuals: Floats) -> Floats:
    """Take from each residual what its neighbours share: that is the star, such as a sharp eclipse."""
    order = np.argsort(position)
    ordered = scaled_residuals[order]
    around = np.stack([np.roll(ordered, shift) for shift in (-2, -1, 1, 2)]) * np.sign(ordered)
    shared = np.maximum(np.sort(around, axis=0)[-2] - 1.5, 0)
    own = np.empty(position.size)
    own[order] = np.abs(ordered) / (1 + shared)
    return own


def outlier_trust(phase: Floats, scaled_residuals: Floats) -> Floats:
    """Return weights that are one for Gaussian noise, and fall quickly for lone points beyond four sigma."""
    return 1 / (1 + np.minimum(unshared(phase % 1, scaled_residuals) / 4.5, 10) ** 8)
