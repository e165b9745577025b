"""What tells classes apart beside the shape of a cycle: the scatter about it, and a second mode.

Each function gives a likelihood ratio against an object of no known class, so that it multiplies the evidence.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit, log_sum
from astropipspkg._typing import Floats

# A star's own scatter about its mean cycle, over the rms of that cycle. Each class has a weight for each level.
IRREGULARITIES = np.geomspace(0.01, 2.56, 9)
# The true variance of a survey's noise over the quoted one is log-normal. Catalina's is a tenth of it for bright stars.
_ERROR_FACTORS = np.exp(np.linspace(-3, 2, 6))
_ERROR_SHARES = np.exp(-0.5 * np.log(_ERROR_FACTORS) ** 2)
_LEVEL_WIDTH = 0.6  # In ln(variance): enough to join the levels of both grids smoothly.
_SCATTER_RANGE = 10.0  # The e-folds over which the variance of an unknown object's scatter is flat.
UNRELATED = 0.15  # The share of stars in which a trait has nothing to do with the class: blends, bad errors.

# From V to I, a pulsator's amplitude falls by this factor, and phi_k1 grows by k - 1 times this many radians
# (Skowron et al. 2016, AcA 66, 269, for phi31 of RRab stars).
_V_BAND, _I_BAND = 550, 800
V_TO_I_AMPLITUDE, V_TO_I_PHASE = 1.6, 0.35


class Mode(NamedTuple):
    """The frequency and the semi-amplitude of a star's main mode."""

    frequency: float
    amplitude: float


class SecondMode(NamedTuple):
    """The share of a class that has a second radial mode, and the shorter period over the longer, with its spread."""

    share: float
    ratio: float
    width: float


# From the Petersen diagrams of Soszynski et al. (2008, AcA 58, 163; 2009, AcA 59, 1) and Poleski et al. (2010,
# AcA 60, 1).
SECOND_MODES = {
    "RRd": (SecondMode(0.99, 0.744, 0.003),),
    "DCEP": (SecondMode(0.02, 0.72, 0.015), SecondMode(0.06, 0.805, 0.005)),
    "DSCT": (SecondMode(0.1, 0.772, 0.008),),
}
_REACH = 3.0  # In widths of the ratio.
_AMPLITUDE_RATIOS = np.array([0.2, 0.4, 0.8])  # Of the second mode to the first, each equally probable.
_SAMPLES_PER_PEAK, _FEWEST_SAMPLES = 4, 50
# A peak this high is real, and higher ones say no more of the class: in any class a few stars have one by chance.
_LOG_CERTAIN_PEAK = 8.0
_scanned: WeakKeyDictionary[Curve, dict[tuple[int, bool, SecondMode], float]] = WeakKeyDictionary()


def redness(nanometres: Floats | float) -> Floats:
    """Place wavelengths on a scale from zero at V to one at I. Amplitudes change little beyond B and z."""
    return np.log(np.clip(nanometres, 440, 1000) / _V_BAND) / math.log(_I_BAND / _V_BAND)


def _or_unrelated(ratio: Floats) -> Floats:
    return (1 - UNRELATED) * ratio + UNRELATED


def irregularity_ratios(curve: Curve, fit: Fit, scales: Floats) -> Floats:
    """Return the ratio for each scale of the noise (rows) and each of the `IRREGULARITIES`.

    The variance about the cycle is expected near ``factor * quoted + (irregularity * rms of the cycle)^2``.
    """
    assert fit.shape is not None
    if not curve.quoted_variance:
        return np.ones((scales.size, IRREGULARITIES.size))
    own = IRREGULARITIES[:, None] ** 2 * float(fit.shape.values @ fit.shape.values) / curve.t.size
    found = np.log(scales * (1 + fit.noise.correlated_variance))[:, None, None]
    density = np.exp(-0.5 * ((found - np.log(own + _ERROR_FACTORS * curve.quoted_variance)) / _LEVEL_WIDTH) ** 2)
    norm = _SCATTER_RANGE / (_ERROR_SHARES.sum() * _LEVEL_WIDTH * math.sqrt(2 * math.pi))
    return _or_unrelated(density @ _ERROR_SHARES * norm)


def _second_mode_factor(curve: Curve, residuals: Floats, fit: Fit, first: Mode, second: SecondMode) -> float:
    """Return the Bayes factor of a sinusoid at a period ratio, on either side (Bretthorst 1988, chapter 2)."""
    problem = FourierProblem(curve.t, residuals, 1 / fit.noise.inflation, np.ones((curve.t.size, 1)))
    log_factors = []
    for sign in (1, -1):
        low, high = sorted(first.frequency * (second.ratio + side * _REACH * second.width) ** sign for side in (-1, 1))
        size = max(int((high - low) * curve.timespan * _SAMPLES_PER_PEAK), _FEWEST_SAMPLES)
        # The noise is taken from the spectrum itself, since residuals are seldom white. It is never below the white.
        power = problem.power(RegularGrid(low, (high - low) / size, size), 1)
        level = (
            max(float(np.median(power)) / math.log(2), 2 / curve.t.size) if size > _FEWEST_SAMPLES else 2 / curve.t.size
        )
        expected = (_AMPLITUDE_RATIOS[:, None] * first.amplitude) ** 2 / (2 * np.var(residuals) * level + 1e-30)
        log_prior = -0.5 * np.linspace(-_REACH, _REACH, size) ** 2
        table = power / level * expected / (1 + expected) - np.log1p(expected) + log_prior
        log_factors.append(float(log_sum(table) - log_sum(log_prior)) - math.log(2 * expected.size))
    return math.exp(min(np.logaddexp.reduce(log_factors), _LOG_CERTAIN_PEAK))


def log_second_mode_ratios(
    curve: Curve, residuals: Floats, fit: Fit, first: Mode, classes: Iterable[str]
) -> list[float]:
    """Return ln of the ratio for each class, from a sinusoid in the residuals at the period ratios of that class."""

    def factor(second: SecondMode) -> float:
        # Later fits of one peak leave much the same residuals, so those are scanned once.
        known = _scanned.setdefault(curve, {})
        if (key := (round(first.frequency * curve.timespan), fit.shape is None, second)) not in known:
            known[key] = _second_mode_factor(curve, residuals, fit, first, second)
        return known[key]

    return [math.log1p(sum(one.share * (factor(one) - 1) for one in SECOND_MODES.get(name, ()))) for name in classes]
