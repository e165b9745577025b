"""One scan of the range, and the ranking of its peaks."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import NEIGHBOURS, excess_power
from astropipspkg._search.peaks import highest_peaks
from astropipspkg._search.regression import log_sum
from astropipspkg._search.settings import Settings
from astropipspkg._search.shapes import log_population_prior
from astropipspkg._search.significance import log_noise_peaks
from astropipspkg._search.trials import Trials, weigh
from astropipspkg._typing import Floats

LISTED = 10

_SCAN_TERMS = 4
_SCAN_NOISE_TO_SIGNAL = 0.1
# Real stars are not quite periodic, so differences in ln Z overstate the odds by about this factor.
CAUTION = 1.15


@dataclass(frozen=True, eq=False)
class Ranking:
    """The single cycles that one scan found, best first, with their log weights."""

    curve: Curve
    trials: Trials
    log_weights: Floats
    log_unlisted: float
    log_expected: float
    excess: float
    explained: float

    @property
    def frequency(self) -> float:
        """The best frequency."""
        return float(self.trials.frequency[0])


def ranking_terms(curve: Curve, settings: Settings) -> int:
    """Return the number of harmonics with which peaks are compared."""
    narrow = curve.skewness > 2
    return settings.nterms or int(np.clip(curve.freedom // (10 if narrow else 12), 6, 24 if narrow else 12))


def _climb(
    problem: FourierProblem, ridge: Floats, frequency: Floats, reach: float, settings: Settings
) -> tuple[Floats, Floats]:
    """Move each frequency to the best of ``peak_samples`` within ``reach`` of it; return the scores too."""
    trial = np.clip(frequency[:, None] + np.linspace(-reach, reach, settings.peak_samples), *settings.frequency_limits)
    score = problem.log_evidence(trial.ravel(), ridge).reshape(trial.shape)
    return trial[np.arange(frequency.size), score.argmax(axis=1)], score.max(axis=1)


def _true_harmonic(curve: Curve, amplitudes: Floats) -> np.ndarray:
    """Return which harmonic of each fit is the real cycle: a multiple of a period has little at its own frequency."""
    power = amplitudes**2
    strongest = power.argmax(axis=1) + 1
    share = np.sum(amplitudes**2 * (np.arange(1, amplitudes.shape[1] + 1) % strongest[:, None] == 0), axis=1)
    multiple = (power[:, 0] < 0.36 * power.max(axis=1)) & (
        share > (1 / strongest + 0.15) * np.sum(amplitudes**2, axis=1)
    )
    # Aliases can spread a multiple over all its harmonics. So can the two eclipses of an eccentric binary, but
    # those leave the values skewed.
    if curve.skewness < 1:
        multiple |= power[:, 0] < 0.2 * power.max(axis=1)
    return np.where(multiple, strongest, 1)


def _distinct(trials: Trials, timespan: float) -> Trials:
    """Sort the trials, and drop those that climbed the same peak as a better one."""
    trials = trials[np.argsort(-trials.log_posterior, kind="stable")]
    close = np.abs(trials.frequency[:, None] - trials.frequency) < 0.5 / timespan
    return trials[np.flatnonzero(~np.tril(close, -1).any(axis=1))]


def _scan_ridge(curve: Curve, settings: Settings) -> Floats:
    return _SCAN_NOISE_TO_SIGNAL * np.arange(1.0, (settings.nterms or _SCAN_TERMS) + 1) ** 3 / curve.t.size


def scan_peaks(curve: Curve, settings: Settings) -> tuple[Floats, Floats, float]:
    """Return the hopeful peaks of a scan with their ln Z, and ln of the weight of the other peaks over theirs."""
    grid, problem, ridge = settings.grid(curve.timespan), curve.problem(), _scan_ridge(curve, settings)
    score = problem.log_evidence(grid, ridge)
    places = highest_peaks(score, 4 * settings.n_peaks, 0.5 / curve.timespan / grid.step)
    # Peaks far below the best cannot catch up, so of those only enough to list are kept.
    scores = score[places] - np.log(grid[places])
    order = np.argsort(-scores, kind="stable")
    hopeful = int(np.sum(scores > scores.max() - 15 - 0.3 * max(scores.max(), 0)))
    count = min(max(hopeful, LISTED), settings.n_peaks, max(LISTED, 200_000 // curve.t.size))
    log_unlisted = float(log_sum(np.append(scores[order[count:]], -1e30)) - log_sum(scores[order[:count]]))
    return *_climb(problem, ridge, grid[places[order[:count]]], grid.step, settings), log_unlisted


def rank(curve: Curve, settings: Settings, earlier: Ranking | None = None) -> Ranking:
    """Scan the range, and weigh its best peaks, together with the best of an earlier scan."""
    if settings.frequency_limits[0] < curve.slowest < settings.frequency_limits[1]:
        settings = replace(settings, maximum_period=1 / curve.slowest)
    problem, limits = curve.problem(), settings.frequency_limits
    frequency, _, log_unlisted = scan_peaks(curve, settings)
    if earlier is not None:
        frequency = np.append(frequency, np.clip(earlier.trials.frequency[:3], *limits))

    nterms, fixed = ranking_terms(curve, settings), settings.nterms is not None
    trials = weigh(curve, frequency, nterms, limits, fixed_order=fixed)
    cycles = trials.frequency * _true_harmonic(curve, trials.amplitudes)
    multiple = (cycles > trials.frequency) & (cycles < limits[1])
    if multiple.any():
        single, _ = _climb(problem, _scan_ridge(curve, settings), cycles[multiple], 0.5 / curve.timespan, settings)
        trials = Trials.joined([trials[~multiple], weigh(curve, single, nterms, limits, fixed_order=fixed)])
    trials = _distinct(trials, curve.timespan)

    # Where neighbouring points share their noise, the evidence counts each of them many times over.
    # A star whose phase wanders adds noise close to its own frequency, which only blurs the nearest rivals.
    best = (curve, trials.residuals[0], trials.weights[0], trials.frequency[0])
    excess = excess_power(*best, band=0.3 * trials.frequency[0])
    red_excess = excess if excess < 1.5 else excess_power(*best, band=0.3 * trials.frequency[0], red=True)
    near = np.abs(trials.frequency - trials.frequency[0]) * curve.timespan < NEIGHBOURS
    blur = np.where(near, max(excess, excess_power(*best)), excess)
    log_weights = (trials.log_evidence - trials.log_evidence[0]) / (CAUTION * blur) + np.log(
        trials.width / trials.frequency
    )
    log_weights += log_population_prior(1 / trials.frequency, trials.amplitudes, curve.magnitude)
    order = np.argsort(-log_weights, kind="stable")
    trials = trials[order]
    left = np.sum(curve.weights * trials.residuals[0] ** 2) / problem.chi2_baseline
    log_expected = log_noise_peaks(curve, trials.frequency, red_excess, settings)
    return Ranking(curve, trials, log_weights[order], log_unlisted, log_expected, excess, 1 - left)
