"""The search with any template: a scan with fast stand-ins, then true fits of its best peaks."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._kernels.boxes import box_scan
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.curve import AMPLITUDE_SCATTER, Curve, prepare
from astropipspkg._model.evidence import log_sum
from astropipspkg._model.residuals import correlation_length, noise_weights, outlier_trust, phase_noise_excess
from astropipspkg._search.peaks import LISTED, Peak, highest_peaks
from astropipspkg._search.propose import harmonic_scan
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import Model, Solution
from astropipspkg._search.template.nonlinear import TemplateFit, limits_of
from astropipspkg._search.template.significance import log_noise_peaks
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag
from astropipspkg.templates import GaussianMixture, SuperGaussian, Template

_NARROW = 0.15
_TAILS = 10.0
_MOST_FITS = 24
# Real stars are not quite periodic, so differences in ln L overstate the odds by about this factor.
_CAUTION = 1.15


def _with_drift(curve: Curve, residuals: Floats) -> Curve | None:
    """Take a cubic into the baseline, if one holds much of the residuals of most points."""
    if curve.freedom <= 30:
        return None
    wider, root = curve.with_trend(3), np.sqrt(curve.weights)
    before, after = (np.mean(root * np.abs(values)) for values in (residuals, wider.off_baseline(residuals)))
    return wider if after**2 < before**2 * min(0.75, np.exp(-25 / curve.freedom)) else None


def _box_grids(curve: Curve, settings: Settings, template: Template) -> list[tuple[RegularGrid, float]]:
    """Lay out each octave finely enough for its narrowest box, which must be able to hold a few points."""
    low, high = settings.frequency_limits
    edges, grids = np.geomspace(low, high, 2 + int(np.log2(high / low))), []
    for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        narrowest = min(max(template.narrowest(1 / start), 3 / curve.t.size), _NARROW)
        steps = max(int((end - start) * curve.timespan * settings.samples_per_peak / 4 / narrowest), 2)
        grids.append((RegularGrid(start, (end - start) / steps, steps + 1), narrowest))
    settings.require_affordable(sum(grid.size for grid, _ in grids), curve.timespan)
    return grids


def _box_peaks(curve: Curve, settings: Settings, template: Template) -> tuple[Floats, Floats]:
    """Return the frequencies of the best boxes, and roughly their log likelihoods."""
    values = curve.off_baseline(curve.y)
    # Clipping keeps one deep point from outweighing many.
    reach = max(6 * np.median(np.abs(values)), np.sort(np.abs(values))[-min(6, values.size)])
    values, found = np.clip(values, -reach, reach), []
    for grid, narrowest in _box_grids(curve, settings, template):
        score = box_scan(curve.t, values, curve.weights, grid, narrowest, not template._only_dims)
        places = highest_peaks(score, _MOST_FITS, 0.1 / curve.timespan / grid.step)
        found.append([grid[places], -0.5 * curve.freedom * np.log1p(-np.minimum(score[places], 0.999))])
    frequency, height = np.concatenate(found, axis=1)
    return frequency, height


def _starting_frequencies(curve: Curve, settings: Settings, template: Template) -> Floats:
    count = min(settings.n_peaks, _MOST_FITS)
    scans = []
    if not template._only_dims:
        peaks = harmonic_scan(curve, settings, may_eclipse=True)
        scans.append((peaks.frequency, peaks.score))
    if template.narrowest(settings.maximum_period) < _NARROW:
        scans.append(_box_peaks(curve, settings, template))
    chosen = []
    for frequency, height in scans:
        order = np.argsort(-height, kind="stable")[: max(count // len(scans), 1)]
        best = frequency[order[0]]
        chosen += [*frequency[order[: max(3, np.sum(height > 0.7 * height.max() - 4))]], best / 2, 2 * best]
    low, high = settings.frequency_limits
    return np.array([frequency for frequency in chosen if low <= frequency <= high])


@dataclass(frozen=True, eq=False)
class _Candidate:
    fit: TemplateFit
    log_likelihood: float
    error: float


def _candidate(template: Template, curve: Curve, y: Floats, frequency: float, settings: Settings) -> _Candidate:
    """Fit one peak under Student noise, which lets a wild point cost every candidate the same."""
    ordered, spare = np.sort(y), min(3, y.size // 10)
    fit = TemplateFit.start(
        template,
        curve.t,
        np.clip(y, ordered[spare], ordered[-1 - spare]),
        curve.weights,
        frequency,
        curve.baseline[:, 1:],
    )
    low, high = settings.frequency_limits
    limits = max(low, frequency - 0.3 / curve.timespan), min(high, frequency + 0.3 / curve.timespan)
    # While peaks are compared, no feature may shrink onto a few points or sharpen its edges to suit the noise.
    bounds, narrowest = limits_of(template), max(template.narrowest(1 / frequency), 2 / y.size)
    for index, (name, kind) in enumerate(template.parameters.items()):
        if kind == "width":
            bounds[0, index] = np.clip(0.8 * narrowest, *bounds[:, index])
        elif name == "power" and isinstance(template, SuperGaussian | GaussianMixture):
            bounds[:, index] = fit.values[index]
    weights = curve.weights
    for _ in range(2):
        fit.improve(weights, limits, 8, bounds)
        fit.y = y
        squares = curve.weights * fit.residuals**2
        floor = 1e-20 * float(np.var(y))
        variance = max(2 * float(np.median(squares)), floor)
        for _ in range(3):
            trust = (_TAILS + 1) / (_TAILS + squares / variance)
            variance = max(float(np.mean(trust * squares)), floor)
        weights = curve.weights * trust / variance
    log_likelihood = -0.5 * (y.size * np.log(variance) + (_TAILS + 1) * np.log1p(squares / variance / _TAILS).sum())
    return _Candidate(fit, float(log_likelihood), float(np.sqrt(fit.covariance(weights, curve.timespan)[0, 0])))


def _band_models(curve: Curve, model: Model, values: Floats, weights: Floats, main: int) -> tuple[Model, ...]:
    """Give each band its own level and scale of the shape. ``values`` are on the scale of band ``main``."""
    if curve.n_bands == 1:
        return (model,)
    kinds = np.array(list(model.template.parameters.values()))
    level, scaled = (kinds == "level") * 1.0, (kinds == "difference") * model.parameters
    shape, models = model(curve.t) - level @ model.parameters, []
    stiffness = AMPLITUDE_SCATTER**-2 if curve.has_gains else 1e30  # Every instrument measures the same velocity.
    for band in range(curve.n_bands):
        rows, ratio = curve.band == band, curve.scale[band] / curve.scale[main]
        design = np.column_stack([np.ones(rows.sum()), shape[rows]])
        covariance = np.linalg.inv((design.T * weights[rows]) @ design + np.diag([0, stiffness]))
        offset, gain = covariance @ (design.T * weights[rows]) @ (values - shape)[rows] + [0, 1]
        parameters = np.where(kinds == "difference", scaled * gain * ratio, model.parameters)
        parameters[kinds == "level"] = curve.centre[band] + ratio * (offset - curve.centre[main])
        change = np.diag(np.r_[1, np.where(kinds == "difference", gain * ratio, 1 - level)])
        own = ratio * np.pad(np.column_stack([level, scaled]), ((1, 0), (0, 0)))
        models.append(
            replace(
                model, parameters=parameters, covariance=change @ model.covariance @ change + own @ covariance @ own.T
            )
        )
    return tuple(models)


def search(data: Observations, settings: Settings) -> Solution:
    """Find the period with the template of the settings. The paper's recipe takes the errors as quoted."""
    assert settings.template is not None
    template = settings.template._adapted(data)
    curve, as_quoted = prepare(data, spare_dips=True), settings.recipe == "paper" and data.has_errors
    if settings.recipe != "paper":
        curve = _with_drift(curve, curve.off_baseline(curve.y)) or curve
    main = int(np.bincount(curve.band).argmax())
    y, to_band = curve.centre[main] + curve.scale[main] * curve.y, curve.scale[curve.band] / curve.scale[main]
    if as_quoted:
        curve = replace(curve, weights=curve.dy**-2 / np.mean(curve.dy**-2))

    candidates: list[_Candidate] = []
    tried = [
        _candidate(template, curve, y, f, settings) for f in np.unique(_starting_frequencies(curve, settings, template))
    ]
    for candidate in sorted(tried, key=lambda candidate: -candidate.log_likelihood):
        if all(abs(candidate.fit.frequency - better.fit.frequency) * curve.timespan > 0.1 for better in candidates):
            candidates.append(candidate)
    sharing = correlation_length(curve.t, np.sqrt(curve.weights) * candidates[0].fit.residuals)[0]
    # A peak is as wide as the shape's features in frequency and again in epoch, and the prior is flat in ln(period).
    frequency, heights = np.array([(c.fit.frequency, c.log_likelihood) for c in candidates]).T
    widths = np.array([template.narrowest(1 / f) for f in frequency])
    log_weights = heights / (_CAUTION * sharing) + np.log(widths**2 / frequency)
    order = np.argsort(-log_weights, kind="stable")
    ranked = candidates[order[0]].fit
    fit, template = replace(ranked), ranked.template

    trust = np.minimum(100 * curve.weights / np.median(curve.weights), 1)
    for _ in range(3):
        residuals = fit.residuals
        weights = (
            noise_weights(curve, residuals / curve.scale[main], trust, curve.freedom - fit.values.size)
            / curve.scale[main] ** 2
        )
        trust = outlier_trust(fit.phase, residuals * np.sqrt(weights))
        if as_quoted:
            weights, trust = (to_band / data.dy) ** 2, np.ones(len(data))
        fit.improve(weights * trust, settings.frequency_limits)
    weights, residuals, slope = weights * trust, fit.residuals, template.slope(fit.phase, fit.values)

    # Noise matters on the time scale of the shape's features, so it is measured through the shape itself.
    shape = curve.off_baseline(fit.signal)
    excess = 1.0 if as_quoted else max(correlation_length(curve.t, weights * residuals * x)[0] for x in (shape, slope))
    scatter = np.sum((weights * residuals * slope) ** 2) / max(np.sum(weights * slope**2), 1e-300)
    phase_excess = (
        1.0 if as_quoted else max(excess * max(scatter, 1), phase_noise_excess(curve.t, residuals, weights, slope, 1))
    )
    widening = np.sqrt(np.r_[phase_excess, np.full(fit.values.size, excess)])
    model = fit.model(fit.covariance(weights, curve.timespan) * np.outer(widening, widening))

    log_expected = log_noise_peaks(curve, ranked, excess, settings)
    # If the peak is not far above those of noise, the many that were not fitted are rivals too.
    probability = np.exp(log_weights - log_sum(log_weights) - np.logaddexp(0, min(log_expected + 0.5, 4)))
    peaks = [Peak(fit.frequency, float(np.sqrt(model.covariance[0, 0])), probability[order[0]])]
    peaks += [
        Peak(candidates[i].fit.frequency, candidates[i].error * widening[0], probability[i]) for i in order[1:LISTED]
    ]

    trend = curve.baseline[:, curve.n_bands :] @ fit.offsets[curve.n_bands - 1 :]
    power = np.abs(np.fft.rfft(template.evaluate(np.arange(1024) / 1024, fit.values))[1:]) ** 2
    raised = {
        Flag.TREND_REMOVED: curve.slowest > 0,
        Flag.CORRELATED_RESIDUALS: sharing > 3,
        Flag.OUTLIERS: trust.min() < 0.1,
    }
    return Solution(
        peaks=tuple(peaks),
        models=_band_models(curve, model, y - trend, weights, main),
        nterms=int(
            np.clip(1 + np.argmax(np.cumsum(power) >= 0.9 * power.sum()), 1, min(20, max(curve.freedom // 4, 1)))
        ),
        log_expected=log_expected,
        flags=frozenset(flag for flag, holds in raised.items() if holds),
        weights=weights / to_band**2,
        trend=trend * to_band,
        outliers=trust < 0.1,
        excess=phase_excess,
    )
