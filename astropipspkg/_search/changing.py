"""A period that changes at a steady rate. It is steady on a clock that runs with the star: one search a rate."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.frame import Drift
from astropipspkg._data.observations import Observations
from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.curve import Curve, as_modelled, in_order
from astropipspkg._model.evidence import Fit, fixed_columns, inverse_root, log_sum
from astropipspkg._model.inference import climb, refine
from astropipspkg._model.noise import Noise
from astropipspkg._model.storage import chosen_population
from astropipspkg._search import default
from astropipspkg._search.cycles import Cycle, CycleFitter
from astropipspkg._search.peaks import Peak, highest_peaks
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import PeriodChange, Solution
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag

# The *bend* is the phase at the ends of the data less that of a steady period, in cycles: f' T^2 / 8.
LARGEST_BEND = 5.0
_BEND_STEP = 0.2
COST = 20  # That of its scans, over that of one of the default recipe.
_LARGEST_CHANGE = 0.5  # Of the frequency across the data, as a share of it.
_SAMPLES_PER_PEAK = 4
_SCAN_RIDGE = np.array([0.1, 0.8])  # Over the number of points: that of the default scan, for two harmonics.
_TRIED = 6
_MOST_STEPS = 5


@dataclass(frozen=True, eq=False)
class _Trial:
    """A cycle on a drifting clock, with the covariance of its frequency and the clock's rate."""

    drift: Drift
    cycle: Cycle
    covariance: Floats
    log_weight: float


def _largest_rate(frequency: float, timespan: float) -> float:
    return min(8 * LARGEST_BEND / (frequency * timespan**2), _LARGEST_CHANGE / timespan)


def _scan(curve: Curve, settings: Settings, middle: float) -> tuple[list[tuple[float, float]], float]:
    """Return the frequency and the rate of the best peaks, and the frequency of the best steady one."""
    (low, high), timespan, values = settings.frequency_limits, curve.timespan, curve.off_baseline(curve.y)
    edges, found = np.geomspace(low, high, 2 + int(np.log2(high / low))).tolist(), []
    for start, end in itertools.pairwise(edges):
        steps = max(int((end - start) * timespan * _SAMPLES_PER_PEAK), 2)
        grid, largest = RegularGrid(start, (end - start) / steps, steps + 1), _largest_rate(start, timespan)
        count = math.ceil(largest * end * timespan**2 / 8 / _BEND_STEP)
        for rate in (largest * np.arange(-count, count + 1) / count).tolist():
            times = Drift(rate, middle).forward(curve.t)
            problem = FourierProblem(times, values, curve.weights, curve.baseline[:, : curve.n_bands])
            score = problem.log_evidence(grid, _SCAN_RIDGE / curve.t.size)
            found += [(score[i], grid.start + i * grid.step, rate) for i in highest_peaks(score, 3, _SAMPLES_PER_PEAK)]
    found.sort(reverse=True)
    peaks: list[tuple[float, float]] = []
    for _, frequency, rate in found:
        # A wrong rate smears a peak over the frequencies that the star passes through.
        is_new = (abs(frequency - f) > (1 / timespan + abs(rate - r) * f * timespan / 2) for f, r in peaks)
        if len(peaks) < _TRIED and abs(rate) < 1.1 * _largest_rate(frequency, timespan) and all(is_new):
            peaks.append((frequency, rate))
    return peaks, next(frequency for _, frequency, rate in found if rate == 0)


def _on_clock(curve: Curve, drift: Drift) -> Curve:
    return replace(curve, t=drift.forward(curve.t))


def _rate_step(curve: Curve, fit: Fit, middle: float) -> tuple[float, Floats]:
    """Return the Gauss-Newton step of the rate, and its covariance with the frequency at the middle."""
    shape = fit.shape
    assert shape is not None
    frequency, elapsed = shape.signal.frequency, curve.t - middle
    levers = shape.slope[:, None] * np.column_stack([elapsed, frequency * elapsed**2 / 2])
    (fixed, ridge), own = fixed_columns(curve, fit.noise), shape.ridges[int(np.argmax(shape.log_evidence))]
    waves = shape.signal.basis.at(frequency * curve.elapsed).values[:, : own.size]
    whitened = fit.noise.covariance(curve).whiten(np.hstack([levers, fixed, waves, fit.residuals[:, None]]))
    gram = whitened.T @ whitened
    widths = np.array([1 / curve.timespan, _largest_rate(frequency, curve.timespan)])
    root = inverse_root(gram[:-1, :-1], np.concatenate([fit.scale / widths**2, ridge, own]))
    inverse = root[:2] @ root[:2].T
    return float(inverse[1] @ gram[:2, -1]), fit.scale * inverse


def _refined(fitter: CycleFitter, noise: Noise, drift: Drift, frequency: float) -> _Trial:
    """Fit the rate by turns with the cycle. Its prior is flat over the range scanned."""
    curve, fit = fitter.curve, None
    for _ in range(_MOST_STEPS):
        own = replace(fitter, curve=_on_clock(curve, drift))
        if fit is None:
            fit = own.fit(noise, frequency).fit
        fit = refine(own.curve, climb(own.curve, fit.reweighed, fit.signal, rounds=2))
        step, covariance = _rate_step(own.curve, fit, drift.middle)
        largest = 1.2 * _largest_rate(frequency, curve.timespan)
        drift = replace(drift, rate=float(np.clip(drift.rate + step, -largest, largest)))
        if step**2 < 0.05 * covariance[1, 1]:
            break
    assert fit is not None
    assert fit.signal is not None
    own = replace(fitter, curve=_on_clock(curve, drift))
    cycle = own.with_own_noise(own.fit(fit.noise, fit.signal.frequency))
    covariance = _rate_step(own.curve, cycle.fit, drift.middle)[1]
    share = math.sqrt(2 * math.pi * covariance[1, 1]) / (2 * _largest_rate(cycle.frequency, curve.timespan))
    return _Trial(drift, cycle, covariance, cycle.log_weight + min(math.log(share), 0))


def search(data: Observations, settings: Settings) -> Solution:
    """Find the period and its rate of change. The solution is that of the data on the clock of its ``change``."""
    curve, population = in_order(as_modelled(data))[0], chosen_population(settings.prior)
    middle, fitter = float(curve.t[0] + curve.t[-1]) / 2, CycleFitter(curve, settings, population, None)
    (peaks, steady_frequency), white = _scan(curve, settings, middle), Noise.white(curve)
    trials = [_refined(fitter, white, Drift(rate, middle), frequency) for frequency, rate in peaks]
    best, *others = sorted(trials, key=lambda trial: -trial.log_weight)
    steady = [fitter.with_own_noise(fitter.fit(white, f)).log_weight for f in (steady_frequency, best.cycle.frequency)]

    solution = default.search(data.on_clock(best.drift), replace(settings, may_widen=False), coherent_only=True)
    first, rivals = solution.peaks[0], list[_Trial]()
    for trial in others:  # An alias has a rate of its own, so the search on this clock undervalues it.
        if all(abs(trial.cycle.frequency - one.cycle.frequency) * curve.timespan > 1 for one in (best, *rivals)):
            rivals.append(trial)
    log_weights = np.array([trial.log_weight for trial in (best, *rivals)]) / population.temperature(curve.t.size)
    shares = np.exp(log_weights - log_sum(log_weights)).tolist()
    count = max(round(best.cycle.frequency / first.frequency), 1)
    is_same = abs(first.frequency * count - best.cycle.frequency) * curve.timespan < 1
    errors = (
        np.sqrt(best.covariance.diagonal())
        if is_same
        else np.array([0, _largest_rate(first.frequency, curve.timespan)])
    )
    found = [replace(peak, probability=peak.probability * shares[0]) for peak in solution.peaks]
    found[0] = replace(found[0], error=max(first.error, errors[0] / count))
    for trial, share in zip(rivals, shares[1:], strict=True):
        if abs(trial.cycle.frequency - first.frequency) * curve.timespan > 1:
            found[1:] = [peak for peak in found[1:] if abs(peak.frequency - trial.cycle.frequency) * curve.timespan > 1]
            found.append(
                Peak(trial.cycle.frequency, math.sqrt(trial.covariance[0, 0]), min(share, found[0].probability))
            )
    at_edge = abs(best.drift.rate) > _largest_rate(best.cycle.frequency, curve.timespan)
    return replace(
        solution,
        peaks=(found[0], *sorted(found[1:], key=lambda peak: -peak.probability)),
        log_expected=solution.log_expected + math.log(2 * LARGEST_BEND / _BEND_STEP),
        flags=solution.flags | ({Flag.EDGE_OF_RANGE} if at_edge else set()),
        change=PeriodChange(best.drift, float(errors[1]), best.log_weight - max(steady)),
    )
