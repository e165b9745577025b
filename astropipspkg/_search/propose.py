"""Fast scans of the whole range, whose peaks are the first candidates of a search."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._kernels.boxes import sum_harmonics
from astropipspkg._kernels.fourier import FourierProblem, power_spectrum
from astropipspkg._kernels.regression import separated
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.colours import as_one_band
from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit, log_sum
from astropipspkg._model.observatory import wave_columns
from astropipspkg._model.populations import Mixture
from astropipspkg._search.peaks import LISTED, highest_peaks, parabolic_shift
from astropipspkg._search.settings import Settings
from astropipspkg._typing import Floats

_SCAN_HARMONICS = 4
_SCAN_NOISE_TO_SIGNAL = 0.1
# A scan has neither the noise nor the shapes of the full model, and misjudges ln Z by up to this much and this share.
# It misjudges eclipses twice as much.
_MARGIN, _MARGIN_SHARE = 8.0, 0.15
_POINTS_TO_WEIGH = 100_000  # Times the number of peaks.
_SPECTRUM_NODES = 48
_INTERPOLATED_AT_ONCE, _POINTS_AT_ONCE = 50_000, 1000
# With points on this many days, harmonics are so nearly independent that the sum of their powers finds the peaks.
_MANY_DAYS = 40
_SUMMED_SAMPLES = 3 / 8  # Of the samples across a peak that the fourth harmonic needs, those for the first.
# With more points than this, the direct sums at the best peaks cost more than the whole grid.
_POINTS_PER_FREQUENCY = 1 / 80

_SPARSE_BAND, _COLOUR_PEAKS = 12, 8  # Points in a band, as a mean; and the peaks of `colour_scan` that get a fit.


@dataclass(frozen=True, eq=False)
class Peaks:
    """Frequencies, best first. ``log_unlisted`` is the weight of the scan's other peaks over theirs."""

    frequency: Floats
    score: Floats
    log_unlisted: float = -np.inf


def _hopeful_peaks(curve: Curve, settings: Settings, frequency: Floats, score: Floats, may_eclipse: bool) -> Peaks:
    """Keep the peaks of a scan of ln Z that could still win, and enough others to list."""
    scores = score - np.log(frequency)
    order = np.argsort(-scores, kind="stable")
    margin = (_MARGIN + _MARGIN_SHARE * max(scores.max(), 0)) * (1 + may_eclipse)
    hopeful = min(int(np.sum(scores > scores.max() - margin)), _POINTS_TO_WEIGH // curve.t.size)
    count = min(max(hopeful, LISTED // 2), settings.n_peaks)  # A cycle gives two candidates.
    log_unlisted = float(log_sum(np.append(scores[order[count:]], -1e30)) - log_sum(scores[order[:count]]))
    return Peaks(frequency[order[:count]], score[order[:count]], log_unlisted)


def _scan_ridge(curve: Curve, settings: Settings) -> Floats:
    return _SCAN_NOISE_TO_SIGNAL * np.arange(1.0, (settings.nterms or _SCAN_HARMONICS) + 1) ** 3 / curve.t.size


def _tops(score: Floats, grid: RegularGrid, count: int, timespan: float) -> tuple[Floats, Floats]:
    """Return the frequencies of the highest peaks of a scan, between its samples, and their scores."""
    places = highest_peaks(score, count, 0.5 / timespan / grid.step)
    inner = places.clip(1, grid.size - 2)
    return grid[inner + parabolic_shift(score, inner)], score[places]


def exact_peaks(curve: Curve, settings: Settings, problem: FourierProblem) -> tuple[Floats, Floats]:
    """Fit the series at every frequency of the grid. Return the highest peaks and their scores."""
    grid = settings.grid(curve.timespan)
    return _tops(problem.log_evidence(grid, _scan_ridge(curve, settings)), grid, 4 * settings.n_peaks, curve.timespan)


def summed_peaks(curve: Curve, settings: Settings, problem: FourierProblem) -> tuple[Floats, Floats]:
    """Do as `exact_peaks`, but fit the series only where one spectrum has most power in one harmonic or in all."""
    grid, ridge = settings.grid(curve.timespan), _scan_ridge(curve, settings)
    (low, high), step = settings.frequency_limits, grid.step / _SUMMED_SAMPLES
    spectrum = RegularGrid(0, step, int(ridge.size * high / step) + 3)
    power = power_spectrum(curve.t, curve.off_baseline(curve.y) * curve.weights, spectrum)
    summed = sum_harmonics(power, low / step, grid.step / step, grid.size, ridge.size)
    single = RegularGrid(int(low / step) * step, step, int((high - low) / step) + 3)
    found = np.append(
        _tops(summed, grid, 2 * settings.n_peaks, curve.timespan)[0],
        _tops(power[int(low / step) :][: single.size], single, 2 * settings.n_peaks, curve.timespan)[0],
    ).clip(low, high)
    score = problem.log_evidence(found, ridge)
    # The spectrum is coarse, so the best peaks are tried half a step to either side too.
    beside = found[np.argsort(-score, kind="stable")[: settings.n_peaks // 2]] + grid.step * np.array([[-1], [1]]) / 2
    found, score = np.append(found, beside), np.append(score, problem.log_evidence(beside.ravel(), ridge))
    order = np.argsort(-score, kind="stable")
    kept = order[separated(found[order], 0.5 / curve.timespan, found.size)]
    return found[kept].clip(low, high), score[kept]


def harmonic_scan(curve: Curve, settings: Settings, may_eclipse: bool) -> Peaks:
    """Score one harmonic and four in white noise, and refine the best peaks."""
    grid, problem = settings.grid(curve.timespan), curve.problem()
    days = np.count_nonzero(np.diff(curve.t // 1)) - curve.n_bands
    may_sum = days >= _MANY_DAYS and curve.t.size < _POINTS_PER_FREQUENCY * grid.size
    found = (summed_peaks if may_sum else exact_peaks)(curve, settings, problem)
    coarse, count = _hopeful_peaks(curve, settings, *found, may_eclipse), settings.peak_samples
    trials = coarse.frequency[:, None] + np.linspace(-grid.step, grid.step, count)
    score = problem.log_evidence(trials.ravel(), _scan_ridge(curve, settings)).reshape(trials.shape)
    inner = score.argmax(axis=1).clip(1, count - 2) + count * np.arange(len(trials))
    frequency = trials.ravel()[inner] + parabolic_shift(score.ravel(), inner) * 2 * grid.step / (count - 1)
    order = np.argsort(np.log(coarse.frequency) - score.max(axis=1), kind="stable")
    return Peaks(frequency.clip(*settings.frequency_limits)[order], score.max(axis=1)[order], coarse.log_unlisted)


def whitened_scan(curve: Curve, settings: Settings, null: Fit, may_eclipse: bool) -> Peaks:
    """Score a sinusoid against correlated noise: ``|sum z exp(2 pi i f t)|^2 / x' C^-1 x``, with ``z = C^-1 y``.

    The denominator rises slowly with the frequency, and is interpolated. Its narrow dips at the aliases of slow noise
    are left out.
    """
    grid = replace(settings, samples_per_peak=settings.samples_per_peak / 2).grid(curve.timespan)
    nodes, covariance = np.geomspace(*settings.frequency_limits, _SPECTRUM_NODES), null.noise.covariance(curve)
    parts = np.array_split(nodes, min(1 + curve.t.size // _POINTS_AT_ONCE, _SPECTRUM_NODES // 8))
    whitened = (covariance.whiten(wave_columns(curve.elapsed, part)) for part in parts)
    norms = np.concatenate([np.einsum("ij,ij->j", part, part).reshape(-1, 2).sum(axis=1) for part in whitened])
    # A power law joins the nodes. It is tabulated so finely that straight lines will do from there.
    fine = np.geomspace(*settings.frequency_limits, 8 * _SPECTRUM_NODES)
    factors = np.exp(-np.interp(np.log(fine), np.log(nodes), np.log(np.maximum.accumulate(norms) * null.scale)))
    score = power_spectrum(curve.t, null.solved, grid)
    for first, part in grid.parts(_INTERPOLATED_AT_ONCE):
        score[first : first + part.size] *= np.interp(part[:], fine, factors)
    return _hopeful_peaks(curve, settings, *_tops(score, grid, 4 * settings.n_peaks, curve.timespan), may_eclipse)


def colour_scan(curve: Curve, settings: Settings, population: Mixture) -> list[float]:
    """Scan bands that have few points each as a pulsator's, whose colours and amplitudes tie them together.

    A free offset for each band takes so much from such data that the other scans can miss the period.
    """
    is_sparse = curve.n_bands > 2 and curve.t.size < _SPARSE_BAND * curve.n_bands
    if not (is_sparse and population.classes) or (tied := as_one_band(curve)) is None:
        return []
    values, baseline = tied
    grid, problem = settings.grid(curve.timespan), FourierProblem(curve.t, values, curve.weights, baseline)
    score = problem.log_evidence(grid, _scan_ridge(curve, settings))
    places = highest_peaks(score, 4 * settings.n_peaks, 0.5 / curve.timespan / grid.step)
    log_prior = population.log_cycle_density(curve, grid[places], np.full(places.size, math.sqrt(2) * curve.y.std()))
    best = np.argsort(np.log(grid[places]) - score[places] - log_prior, kind="stable")[:_COLOUR_PEAKS]
    return list(grid[places[best]].tolist())
