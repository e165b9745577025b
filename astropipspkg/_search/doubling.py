"""Whether a cycle is the period, or half of a binary's orbit."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from astropipspkg._kernels.fourier import harmonic_columns
from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import excess_power
from astropipspkg._search.regression import NOISE_TO_SIGNAL, Normal, falling_ridge, log_sum
from astropipspkg._search.shapes import dip, harmonics_of
from astropipspkg._typing import Floats

# The variance of the odd harmonics of an orbit over that of the even ones, from twins to very unequal minima.
_IMBALANCES = np.geomspace(1e-5, 1, 8)
_ECLIPSE_WIDTHS = np.geomspace(0.04, 1, 24)
_LARGEST_BONUS = 3.0
_ALTERNATING_SHARE = 0.03  # Of pulsators, those whose odd and even cycles differ.


@dataclass(frozen=True)
class Doubling:
    """The logarithms of the weights of the single and the double cycle, as factors on the single cycle's evidence."""

    log_single: float
    log_double: float
    cycles_differ: bool
    like_eclipses: bool
    eclipse_probability: float


def weigh_doubling(curve: Curve, frequency: float, nterms: int, gain: Floats) -> Doubling:
    """Combine the evidence that alternate cycles differ with what the shape says about the star."""
    elapsed = curve.t - curve.t.mean()
    waves = (
        harmonic_columns(elapsed * frequency / 2, 2 * nterms).reshape(-1, nterms, 2, 2)
        * gain[curve.band, None, None, None]
    )
    columns = np.hstack([waves[:, :, 1].reshape(-1, 2 * nterms), waves[:, :, 0].reshape(-1, 2 * nterms)])
    size = 2 * nterms

    # Outliers are judged against the double cycle, or every deeper minimum would be one.
    # A series cannot follow narrow eclipses closely enough to judge them at all.
    weights = curve.weights
    for remaining in (2, 1, 0):
        normal = Normal.of(columns[None], curve.y, weights[None], curve.baseline)
        if remaining == 2:
            ridges = np.concatenate(
                [NOISE_TO_SIGNAL[:, None] * falling_ridge(nterms, steep) for steep in (0.5, 2, 3.5)]
            )
            ridge = ridges[normal.log_evidence(ridges, np.arange(size))[0, :, -1].argmax()]
        joint = np.hstack([np.tile(ridge, (_IMBALANCES.size, 1)), ridge / _IMBALANCES[:, None]])
        evidence = normal.log_evidence(joint)[0]
        double = normal.solve(joint[evidence[:, -1].argmax()][None])
        residuals = curve.y - columns @ double.mean[0] - curve.baseline @ double.offsets[0]
        if curve.skewness > 2:
            break
        if remaining:
            weights = curve.weights * 7 / (6 + curve.weights * residuals**2 / double.variance[0])

    excess = max(excess_power(curve, residuals, weights, multiple * frequency) for multiple in (0.5, 1.5))
    log_ratio = float(log_sum((evidence[:, -1] - evidence[:, size]) / excess)) - np.log(_IMBALANCES.size)

    noise = double.variance[0] * excess
    coefficients, covariance = double.mean[0, :size], double.covariance[0, :size, :size] * noise
    eclipse = _eclipse_odds(coefficients, covariance, 1 / frequency, curve.magnitude)
    paired = _paired_share(coefficients, covariance, curve.magnitude)
    alternating = np.logaddexp(np.log1p(-_ALTERNATING_SHARE), np.log(_ALTERNATING_SHARE) + log_ratio)
    share = eclipse / (1 + eclipse)
    log_single = float(np.logaddexp(np.log1p(-share) + alternating, np.log(share * (1 - paired))))
    log_double = float(np.log(share * paired) + log_ratio)
    # Alternation says little for a period against its aliases, since a wrong one leaves more to explain.
    total = float(np.logaddexp(log_single, log_double))
    total -= min(total, _LARGEST_BONUS) * (share > 0.5)
    like_eclipses = share * paired > 0.2 or log_double > log_single - 1
    return Doubling(log_single - total, log_double - total, log_ratio > 4, like_eclipses, share)


@cache
def _eclipse_ratios() -> Floats:
    """Return ``A_2 / A_1`` and ``A_3 / A_1`` of eclipses, from narrow ones to the sinusoid of tidal distortion."""
    dips = np.array([harmonics_of(dip(np.arange(1024) / 1024, width), 3).real[1:] for width in _ECLIPSE_WIDTHS])
    return np.vstack([dips, np.linspace(0, 1, 12)[:, None] * [0.3, 0.11]])


def _log_gaussian(offset: np.ndarray, variance: Floats) -> Floats:
    """Return the log density of complex offsets, with a variance for each of the two parts, over the last axis."""
    return -np.sum(np.abs(offset) ** 2 / (2 * variance) + np.log(2 * np.pi * variance), axis=-1)


def _eclipse_odds(coefficients: Floats, covariance: Floats, period: float, magnitude: float) -> float:
    """Return the odds that a cycle is an eclipse: symmetric, and sharper at its minimum than at its maximum."""
    harmonics = coefficients[:6].view(complex).conj()
    first, k = max(abs(harmonics[0]), 1e-12), np.arange(2, harmonics.size + 1)
    ratios = harmonics[1:] * np.exp(-1j * k * np.angle(harmonics[0])) / first
    errors = np.diag(covariance)[:6].reshape(-1, 2).mean(axis=1) / first**2
    variance = errors[1:] + (k**2 + 1) * errors[0] * np.abs(ratios) ** 2 / 2

    expected = _eclipse_ratios()[:, : k.size]
    scatter = (0.02 + 0.1 * expected) ** 2
    eclipse = log_sum(_log_gaussian(ratios - expected, variance + scatter)) - np.log(len(expected))
    # Eccentric and spotted binaries are lopsided, but their minima are still the sharp side.
    lopsided = _log_gaussian(ratios - np.array([0.6, 0.4])[: k.size], variance + 0.3**2)
    eclipse = np.logaddexp(eclipse, lopsided + np.log(0.05) - 20 * max(0.3 - ratios[0].real, 0))
    pulsator = log_sum(_log_gaussian(ratios, variance + np.outer([0.05, 0.12, 0.3], 2 / k) ** 2)) - np.log(3)
    # No two ordinary stars orbit in under 0.2 d. Few that touch take over some days, or vary by a magnitude.
    touching = abs(ratios[0]) < 0.45
    prior = 0.18 * (0.02 if period < 0.1 else 1) / (1 + touching * (period / 2) ** 1.5)
    if touching and 2 * first * magnitude > 0.9:
        prior *= 0.03
    return float(np.exp(np.clip(eclipse - pulsator + np.log(prior), -25, 25)))


def _paired_share(coefficients: Floats, covariance: Floats, magnitude: float) -> float:
    """Return the probability that an eclipse-like cycle is half of the orbit, before alternate ones are compared."""
    nterms = coefficients.size // 2
    phase = np.arange(256) / 256
    columns = harmonic_columns(phase, nterms)
    model = columns @ coefficients
    columns, model = np.roll(columns, -model.argmax(), axis=0), np.roll(model, -model.argmax())
    width = np.mean(model > (model.max() + np.median(model)) / 2)
    opposite = np.abs(phase - 0.5) <= max(width / 2, 0.02)
    flanks = np.abs(np.abs(phase - 0.5) - 0.25) < 0.08
    contrast = columns[opposite].mean(axis=0) - columns[flanks].mean(axis=0)
    secondary = contrast @ coefficients / np.sqrt(contrast @ covariance @ contrast + (0.005 * np.ptp(model)) ** 2)
    if secondary > 3:  # The other star's eclipse is in this cycle already.
        return 1e-3
    if secondary < -3 and width > 0.12:  # No orbit is that full of one eclipse.
        return 0.97
    # Each of two equal stars hides at most half of the light, and a shallow dip is more often a planet's.
    depth = np.ptp(model) * magnitude
    return 0.05 if depth > 0.85 or depth < 0.04 else 0.6 if secondary < 1 else 0.35
