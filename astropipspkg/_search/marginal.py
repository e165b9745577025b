"""The default recipe: peaks ranked by their marginal likelihood, on a baseline that grows to hold any trend."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._kernels.fourier import FourierProblem, harmonic_columns
from astropipspkg._search.curve import Curve, prepare
from astropipspkg._search.doubling import Doubling, weigh_doubling
from astropipspkg._search.false_alarm import NoisePeaks, bandwidth, log_at_least_one
from astropipspkg._search.noise import excess_power
from astropipspkg._search.peaks import Peak, highest_peaks, is_sampling_frequency
from astropipspkg._search.polish import band_models, polish
from astropipspkg._search.ranking import Trials, weigh
from astropipspkg._search.regression import log_sum
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import Solution
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag

_SCAN_TERMS = 4
_SCAN_NOISE_TO_SIGNAL = 0.1
_LISTED = 10
_SIGNIFICANT = np.log(1e-3)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The single cycles that one scan found, best first, with their log weights."""

    curve: Curve
    trials: Trials
    log_weights: Floats
    log_unlisted: float
    log_false_alarm: float
    excess: float
    explained: float

    @property
    def frequency(self) -> float:
        """The best frequency."""
        return float(self.trials.frequency[0])


def _limits(settings: Settings) -> tuple[float, float]:
    return 1 / settings.maximum_period, 1 / settings.minimum_period


def _ranking_terms(curve: Curve, settings: Settings) -> int:
    return settings.nterms or int(np.clip(curve.freedom // 12, 6, 12))


def _climb(problem: FourierProblem, ridge: Floats, frequency: Floats, reach: float, settings: Settings) -> tuple[Floats, Floats]:
    """Move each frequency to the best of ``peak_samples`` within ``reach`` of it; return the scores too."""
    trial = np.clip(frequency[:, None] + np.linspace(-reach, reach, settings.peak_samples), *_limits(settings))
    score = problem.log_evidence(trial.ravel(), ridge).reshape(trial.shape)
    return trial[np.arange(frequency.size), score.argmax(axis=1)], score.max(axis=1)


def _true_harmonic(amplitudes: Floats) -> np.ndarray:
    """Return which harmonic of each fit is the real cycle: a multiple of a period has little at its own frequency."""
    power = amplitudes[:, :6] ** 2
    strongest = power.argmax(axis=1) + 1
    share = np.sum(amplitudes**2 * (np.arange(1, amplitudes.shape[1] + 1) % strongest[:, None] == 0), axis=1)
    multiple = (power[:, 0] < 0.36 * power.max(axis=1)) & (share > (1 / strongest + 0.15) * np.sum(amplitudes**2, axis=1))
    return np.where(multiple, strongest, 1)


def _distinct(trials: Trials, timespan: float) -> Trials:
    """Sort the trials, and drop those that climbed the same peak as a better one."""
    trials = trials[np.argsort(-trials.log_posterior, kind="stable")]
    close = np.abs(trials.frequency[:, None] - trials.frequency) < 0.5 / timespan
    return trials[~np.tril(close, -1).any(axis=1)]


def _log_false_alarm(curve: Curve, problem: FourierProblem, frequency: float, excess: float, settings: Settings) -> float:
    """Take the most significant of the orders searched, and count the choice among them."""
    low, high = _limits(settings)
    width, freedom = bandwidth(curve.t, curve.weights, high - low), curve.freedom / excess
    orders = [settings.nterms] if settings.nterms else [1, 2, 4, 8]
    tails = [0.0]
    for order in (order for order in orders if freedom > 2 * order + 1):
        drop = -np.log(np.maximum(1 - problem.power(np.array([frequency]), order)[0], 1e-300))
        tails.append(float(NoisePeaks(order, freedom).log_anywhere(drop, width)))
    if len(orders) == 1 or min(tails) > -1e-12:
        return min(tails)
    expected = min(tails) if min(tails) < -30 else np.log(-np.log1p(-np.exp(min(tails))))
    return float(log_at_least_one(expected + np.log(2.0)))


def rank(curve: Curve, settings: Settings) -> Ranking:
    """Scan the range, and weigh its best peaks."""
    grid, problem, limits = settings.grid(curve.timespan), curve.problem(), _limits(settings)
    ridge = _SCAN_NOISE_TO_SIGNAL * np.arange(1.0, (settings.nterms or _SCAN_TERMS) + 1) ** 3 / curve.t.size
    score = problem.log_evidence(grid, ridge)
    places = highest_peaks(score, 4 * settings.n_peaks, 0.5 / curve.timespan / grid.step)
    # Peaks far below the best cannot catch up, so of those only enough to list are kept.
    scores = score[places] - np.log(grid[places])
    order = np.argsort(-scores, kind="stable")
    hopeful = int(np.sum(scores > scores.max() - 15 - 0.3 * max(scores.max(), 0)))
    count = min(max(hopeful, _LISTED), settings.n_peaks, max(_LISTED, 200_000 // curve.t.size))
    log_unlisted = float(log_sum(np.append(scores[order[count:]], -1e30)) - log_sum(scores[order[:count]]))
    frequency, _ = _climb(problem, ridge, grid[places[order[:count]]], grid.step, settings)

    nterms, fixed = _ranking_terms(curve, settings), settings.nterms is not None
    trials = weigh(curve, frequency, nterms, limits, fixed_order=fixed)
    cycles = trials.frequency * _true_harmonic(trials.amplitudes)
    multiple = (cycles > trials.frequency) & (cycles < limits[1])
    if multiple.any():
        single, _ = _climb(problem, ridge, cycles[multiple], 0.5 / curve.timespan, settings)
        trials = Trials.joined([trials[~multiple], weigh(curve, single, nterms, limits, fixed_order=fixed)])
    trials = _distinct(trials, curve.timespan)

    # Where neighbouring points share their noise, the evidence counts each of them many times over.
    excess = excess_power(curve, trials.residuals[0], trials.weights[0], trials.frequency[0])
    log_weights = (trials.log_evidence - trials.log_evidence[0]) / excess + np.log(trials.width / trials.frequency)
    order = np.argsort(-log_weights, kind="stable")
    trials = trials[order]
    left = np.sum(curve.weights * trials.residuals[0] ** 2) / problem.chi2_baseline
    log_false_alarm = _log_false_alarm(curve, problem, trials.frequency[0], excess, settings)
    return Ranking(curve, trials, log_weights[order], log_unlisted, log_false_alarm, excess, 1 - left)


def _polynomials(curve: Curve, degree: int) -> Floats:
    return np.polynomial.legendre.legvander(2 * (curve.t - curve.t.min()) / curve.timespan - 1, degree)[:, 1:]


def _suspect_columns(ranking: Ranking) -> Floats | None:
    """Model the best peak as part of the baseline, if it looks like a trend or like the work of the sky."""
    curve, frequency = ranking.curve, ranking.frequency
    cycles = frequency * curve.timespan
    wandering = ranking.excess > 2 and ranking.log_false_alarm > _SIGNIFICANT
    if cycles < 2.5 or (wandering and cycles < 12):
        columns = _polynomials(curve, min(int(4 * cycles) + 4, curve.freedom // 5))
    elif wandering or (is_sampling_frequency(frequency, curve.timespan) and ranking.explained < 0.6):
        columns = np.hstack([_polynomials(curve, 2), harmonic_columns(frequency * (curve.t - curve.t[0]), 2)])
    else:
        return None
    return columns if 0 < 4 * columns.shape[1] <= curve.freedom else None


def _residual_trend(ranking: Ranking) -> Floats | None:
    """Return a cubic, if one holds much of what the best period leaves."""
    curve = ranking.curve
    if curve.freedom < 30 or ranking.frequency * curve.timespan < 10 or curve.baseline.shape[1] > curve.n_bands:
        return None
    residuals, columns = ranking.trials.residuals[0], _polynomials(curve, 3)
    after = curve.with_trend(columns).off_baseline(residuals)
    left = np.sum(curve.weights * after**2) / max(np.sum(curve.weights * residuals**2), 1e-300)
    return columns if left < min(0.75, np.exp(-25 / curve.freedom)) else None


def rank_past_trends(curve: Curve, settings: Settings) -> tuple[Ranking, Ranking]:
    """Look behind suspect peaks for a significant one that is not. Return the first ranking, and the one to use."""
    first = chosen = latest = rank(curve, settings)
    for _ in range(3):
        if (columns := _suspect_columns(latest)) is None:
            break
        latest = rank(latest.curve.with_trend(columns), settings)
        if latest.log_false_alarm < _SIGNIFICANT and _suspect_columns(latest) is None:
            chosen = latest
        elif latest.log_false_alarm > _SIGNIFICANT and latest.excess < 2:
            break
    if (columns := _residual_trend(chosen)) is not None:
        chosen = rank(chosen.curve.with_trend(columns), settings)
    return first, chosen


@dataclass(frozen=True)
class _Option:
    log_weight: float
    frequency: float
    width: float
    trial: int
    doubling: Doubling | None = None
    doubled: bool = False


def _options(ranking: Ranking, settings: Settings) -> list[_Option]:
    """List each cycle and, for the best few, the orbit that is two of them long; best first."""
    curve, trials, options = ranking.curve, ranking.trials, []
    nterms = _ranking_terms(curve, settings) if settings.nterms is None else settings.nterms // 2
    for index, (log_weight, frequency) in enumerate(zip(ranking.log_weights, trials.frequency, strict=True)):
        option = _Option(log_weight, frequency, trials.width[index], index)
        hopeful = index < 4 and log_weight > ranking.log_weights[0] - 0.1 * curve.freedom / ranking.excess - 3
        if hopeful and nterms > 1 and frequency / 2 >= _limits(settings)[0]:
            doubling = weigh_doubling(curve, frequency, nterms, trials.gain[index], trials.weights[index])
            options.append(_Option(log_weight + doubling.log_double, frequency / 2, option.width / 2, index, doubling, True))
            option = replace(option, log_weight=log_weight + doubling.log_single, doubling=doubling)
        options.append(option)

    merged: list[_Option] = []
    for option in sorted(options, key=lambda option: -option.log_weight):
        for place, better in enumerate(merged):
            if abs(better.frequency - option.frequency) < 0.25 / curve.timespan:
                merged[place] = replace(better, log_weight=float(np.logaddexp(better.log_weight, option.log_weight)))
                break
        else:
            merged.append(option)
    return sorted(merged, key=lambda option: -option.log_weight)


def search(data: Observations, settings: Settings) -> Solution:
    """Find the period, and fit it."""
    first, ranking = rank_past_trends(prepare(data), settings)
    curve, options = ranking.curve, _options(ranking, settings)
    best = options[0]
    fit = polish(curve, best.frequency, ranking.trials.gain[best.trial], settings.nterms, _limits(settings), best.doubled)

    log_weights = np.array([option.log_weight for option in options])
    probability = np.exp(log_weights - log_sum(log_weights) - np.logaddexp(0, ranking.log_unlisted))
    listed = [i for i, option in enumerate(options) if i and (i < _LISTED or option.trial == best.trial)]
    inflation = max(fit.frequency_error / best.width, 1)
    peaks = [Peak(fit.frequency, fit.frequency_error, probability[0])]
    peaks += [Peak(options[i].frequency, options[i].width * inflation, probability[i]) for i in listed]

    doubling = best.doubling
    raised = {
        Flag.EQUAL_MINIMA: doubling is not None and doubling.like_eclipses and not doubling.cycles_differ,
        Flag.ALTERNATING_CYCLES: doubling is not None and doubling.cycles_differ and not best.doubled,
        Flag.TREND_REMOVED: ranking is not first,
        Flag.CORRELATED_RESIDUALS: fit.excess > 3,
        Flag.OUTLIERS: fit.outliers.any(),
    }
    flags = {flag for flag, holds in raised.items() if holds}
    trend = fit.trend * curve.scale[curve.band]
    return Solution(tuple(peaks), band_models(curve, fit), fit.nterms, ranking.log_false_alarm, flags, trend, fit.outliers)
