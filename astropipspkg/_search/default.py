"""The default recipe: propose, weigh, fit and assess."""

import math
from dataclasses import replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import Curve, in_order, linear_in_flux
from astropipspkg._model.evidence import Fit, Signal
from astropipspkg._model.outliers import OUTLIER_INFLATION
from astropipspkg._model.populations import Mixture
from astropipspkg._model.signal import WHOLE_HARMONICS, Basis
from astropipspkg._model.storage import chosen_population
from astropipspkg._search import assess
from astropipspkg._search.assess import Option
from astropipspkg._search.fit import as_orbit, band_models, fit_signal, series_length
from astropipspkg._search.oscillations import steady_error, wander_excess
from astropipspkg._search.peaks import LISTED, Peak
from astropipspkg._search.settings import Settings, shortest_default_period
from astropipspkg._search.solution import Inference, Solution
from astropipspkg._search.weigh import Weighing, weigh
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag

_MOST_TERMS_FOR_SCORES = 40
_HEADROOM = 1.25  # A range is widened to this factor past a frequency whose multiple was found.
_NOTABLE_VARIANCE = 0.25  # Of the white noise's. Less correlated noise than this does not show in a plot.
_MOST_OUTLIERS = 0.1  # As a share of the points. With more, no hypothesis describes the data.
_DOUBT = 0.1


def _final_fit(curve: Curve, settings: Settings, weighing: Weighing, best: Option) -> Fit:
    """Fit the series at the chosen period."""
    limits, cycle = settings.frequency_limits, best.cycle
    plain = Basis(settings.nterms, fixed_order=True) if settings.nterms else Basis(WHOLE_HARMONICS)
    if best.is_quasi_periodic or cycle is None:
        signal = Signal(plain, best.frequency, (best.frequency, best.frequency))
        return fit_signal(curve, weighing.null.reweighed, signal, refit_noise=False)
    noise, signal = cycle.fit.reweighed, cycle.shape.signal
    if settings.nterms or (cycle.multiple > 1 and not best.double):
        return fit_signal(curve, noise, Signal(plain, best.frequency, limits))
    fit = fit_signal(curve, noise, replace(signal, basis=replace(signal.basis, alternates=best.double)))
    assert fit.shape is not None
    return fit_signal(curve, fit.reweighed, as_orbit(fit.shape, limits)) if best.double else fit


def _shape_flags(best: Option, population: Mixture) -> dict[Flag, bool]:
    """Say what the cycle of the best period looks like."""
    if (cycle := best.cycle) is None or best.is_quasi_periodic:
        return {}
    single, double = np.logaddexp.reduce(cycle.log_weights, axis=1)
    differ = cycle.repeating_frequency < cycle.frequency
    shares = np.exp(best.by_class[0] - best.log_periodic)
    eclipsing = shares[:-1] @ population.eclipses + shares[-1] * (
        bool(cycle.shape.signal.basis.bumps) or (differ and best.double)
    )
    return {
        Flag.ECLIPSING: eclipsing > 1 - _DOUBT,
        Flag.EQUAL_MINIMA: not differ and double - single > math.log(_DOUBT / (1 - _DOUBT)),
        Flag.ALTERNATING_CYCLES: differ and not best.double,
        Flag.EDGE_OF_RANGE: cycle.multiple > 1 and not (best.double and (differ or eclipsing > 0.5)),
    }


def search(data: Observations, settings: Settings, *, coherent_only: bool = False) -> Solution:
    """Find the period, and fit it. With ``coherent_only`` there is no quasi-periodic hypothesis."""
    searched, population, limits = linear_in_flux(data), chosen_population(settings.prior), settings.frequency_limits
    curve, order = in_order(searched)
    weighing = weigh(curve, settings, population, coherent_only=coherent_only)
    options, nulls = (
        assess.list_options(curve, weighing, population, limits),
        assess.weigh_nulls(curve, weighing, limits),
    )
    best = options[0]
    log_expected = assess.log_false_peaks(curve, best, nulls, limits)
    if settings.may_widen and best.cycle and best.cycle.multiple > 1 and log_expected < 0:
        shorter = max(1 / (_HEADROOM * best.cycle.frequency), shortest_default_period(data))
        if shorter < 1 / best.cycle.frequency:
            return search(data, replace(settings, minimum_period=shorter, may_widen=False), coherent_only=coherent_only)
    variability = assess.variability_probabilities(curve, weighing, options, nulls, limits)

    as_given = curve if searched is data else in_order(data)[0]
    fit = _final_fit(as_given, settings, weighing, best)
    assert fit.shape is not None
    # The fit whose noise describes the star.
    described = best.oscillation.fit if best.is_quasi_periodic and best.oscillation else fit
    error = best.error * wander_excess(curve, described) if best.is_quasi_periodic else steady_error(curve, fit)
    joint = assess.joint_probabilities(options, population.temperature(curve.t.size))
    joint *= np.exp(-np.logaddexp(0, weighing.log_unlisted))
    probability = joint.sum(axis=1)
    listed = [i for i, one in enumerate(options) if i and (i < LISTED or (one.cycle and one.cycle is best.cycle))]
    peaks = [Peak(fit.shape.signal.frequency, error, probability[0])]
    peaks += [Peak(options[i].frequency, options[i].error, probability[i]) for i in listed]

    slow, fast = described.noise.split(1 / best.frequency)
    trend = described.offsets - described.levels[curve.band] + slow.correlated_mean(as_given, described.solved)
    has_period = variability[:2].sum() > 0.5
    favoured = described if has_period else weighing.null
    outliers = described.reweighed.inflation > OUTLIER_INFLATION
    raised = _shape_flags(best, population) | {
        Flag.NOT_SIGNIFICANT: not has_period,
        Flag.AMBIGUOUS_VARIABILITY: variability.max() < 1 - _DOUBT,
        Flag.POORLY_DESCRIBED: np.mean(favoured.reweighed.inflation > OUTLIER_INFLATION) > _MOST_OUTLIERS,
        Flag.TREND_REMOVED: np.var(trend - (described.offsets - described.levels[curve.band]) * (not slow.rhythms))
        > _NOTABLE_VARIANCE * described.scale,
        Flag.CORRELATED_RESIDUALS: fast.correlated_variance > _NOTABLE_VARIANCE,
        Flag.OUTLIERS: outliers.any(),
    }
    scale, given = as_given.scale[curve.band], np.argsort(order)
    white = described.scale * described.noise.ordinary_variance(as_given) * described.reweighed.inflation
    return Solution(
        peaks=tuple(peaks),
        models=band_models(as_given, fit, error),
        nterms=settings.nterms or min(series_length(fit.shape), _MOST_TERMS_FOR_SCORES),
        log_expected=log_expected,
        flags=frozenset(flag for flag, holds in raised.items() if holds),
        weights=(1 / (white * scale**2))[given],
        trend=(trend * scale)[given],
        outliers=outliers[given],
        inference=Inference(
            minimum_period=settings.minimum_period,
            variability=tuple(variability.tolist()),
            classes=population.classes,
            class_probabilities=np.array([joint[0, :-1], joint[1:, :-1].sum(axis=0)]),
            signal=described.signal,
            described=(described.noise, described.scale),
            null=(weighing.null.noise, weighing.null.scale),
        ),
    )


def classes_at(data: Observations, period: float, population: Mixture) -> Floats:
    """Return the probability of each class, given that this is the period: of one cycle, or of two."""
    curve = in_order(linear_in_flux(data))[0]
    settings = Settings.around(period)
    weighing = weigh(curve, settings, population, only=1 / period)
    options = assess.list_options(curve, weighing, population, settings.frequency_limits)
    reach = [max(2 / curve.timespan, 3 * option.error) for option in options]
    near = [one for one, allowed in zip(options, reach, strict=True) if abs(one.frequency - 1 / period) < allowed]
    return assess.joint_probabilities(near, 1).sum(axis=0)[:-1] if near else np.zeros(len(population.classes))
