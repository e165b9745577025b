"""The default recipe: peaks ranked by their marginal likelihood, on a baseline that grows to hold any trend."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import linear_in_flux, prepare
from astropipspkg._search.doubling import Doubling, weigh_doubling
from astropipspkg._search.peaks import Peak
from astropipspkg._search.polish import band_models, polish
from astropipspkg._search.regression import log_sum
from astropipspkg._search.scan import LISTED, Ranking, ranking_terms
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import Solution
from astropipspkg._search.trends import rank_past_trends
from astropipspkg.flags import Flag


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
    nterms = ranking_terms(curve, settings) if settings.nterms is None else settings.nterms // 2
    for index, (log_weight, frequency) in enumerate(zip(ranking.log_weights, trials.frequency, strict=True)):
        option = _Option(log_weight, frequency, trials.width[index], index)
        hopeful = index < 4 and log_weight > ranking.log_weights[0] - 0.1 * curve.freedom / ranking.excess - 3
        if hopeful and nterms > 1 and frequency / 2 >= settings.frequency_limits[0]:
            doubling = weigh_doubling(curve, frequency, nterms, trials.gain[index])
            options.append(
                _Option(log_weight + doubling.log_double, frequency / 2, option.width / 2, index, doubling, True)
            )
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
    searched = linear_in_flux(data)
    ranking = rank_past_trends(prepare(searched), settings)
    curve, options = ranking.curve, _options(ranking, settings)
    if searched is not data:
        curve = replace(prepare(data), baseline=curve.baseline, slowest=curve.slowest)
    best = options[0]
    fit = polish(
        curve, best.frequency, ranking.trials.gain[best.trial], settings.nterms, settings.frequency_limits, best.doubled
    )

    log_weights = np.array([option.log_weight for option in options])
    probability = np.exp(log_weights - log_sum(log_weights) - np.logaddexp(0, ranking.log_unlisted))
    listed = [i for i, option in enumerate(options) if i and (i < LISTED or option.trial == best.trial)]
    inflation = max(fit.frequency_error / best.width, 1)
    peaks = [Peak(fit.frequency, fit.frequency_error, probability[0])]
    peaks += [Peak(options[i].frequency, options[i].width * inflation, probability[i]) for i in listed]

    doubling = best.doubling
    raised = {
        Flag.ECLIPSING: doubling is not None
        and (doubling.eclipse_probability > 0.9 or (best.doubled and doubling.cycles_differ)),
        Flag.EQUAL_MINIMA: doubling is not None and doubling.like_eclipses and not doubling.cycles_differ,
        Flag.ALTERNATING_CYCLES: doubling is not None and doubling.cycles_differ and not best.doubled,
        Flag.TREND_REMOVED: curve.slowest > 0,
        Flag.CORRELATED_RESIDUALS: fit.excess > 3,
        Flag.OUTLIERS: fit.outliers.any(),
    }
    scale = curve.scale[curve.band]
    return Solution(
        peaks=tuple(peaks),
        models=band_models(curve, fit),
        nterms=fit.nterms,
        log_expected=ranking.log_expected,
        flags=frozenset(flag for flag, holds in raised.items() if holds),
        weights=fit.weights / scale**2,
        trend=fit.trend * scale,
        outliers=fit.outliers,
        excess=fit.phase_excess,
    )
