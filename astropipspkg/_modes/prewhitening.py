"""Extract one mode after another."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import prepare
from astropipspkg._modes.derived import add_derived_terms, explain, has_room
from astropipspkg._modes.joint import MODE, JointFit, Source, not_level
from astropipspkg._search import default, recipes
from astropipspkg._search.false_alarm import log_rate
from astropipspkg._search.settings import Settings
from astropipspkg._search.solution import Solution
from astropipspkg._typing import Floats

_MOST_LEFTOVERS = 25
_TREND_DEGREE = 3
_RIVAL_MARGIN = 3.0  # In ln Z.


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The joint fit of ``data``, which has one band and no trend, and why the search ended."""

    data: Observations
    fit: JointFit
    settings: Settings
    stopped: str


def _pooled(data: Observations, solution: Solution) -> Observations:
    """Set the trend aside, and bring every band to the level and the amplitude of that with the most weight."""
    cycles = np.array([model.template.evaluate(np.arange(256) / 256, model.parameters) for model in solution.models])
    level, size = cycles.mean(axis=1), np.maximum(cycles.std(axis=1), 1e-300)
    main = int(np.argmax(np.bincount(data.band, solution.weights) * size**2))
    ratio = (size[main] / size)[data.band]
    # A trend that follows the data closely may hold further modes, so only its smooth part is set aside.
    trend = solution.trend - prepare(data).with_trend(_TREND_DEGREE).off_baseline(solution.trend)
    y = level[main] + (data.y - trend - level[data.band]) * ratio
    return replace(
        data, y=y, dy=data.dy * ratio, band=0 * data.band, band_names=(data.band_names[main],), instrument=None
    )


def _add_mode(fit: JointFit, frequency: float, nterms: int, solution: Solution | None = None) -> None:
    """Add a Fourier series or, given the solution of a search with one, a template."""
    shape = None
    if solution is not None:
        model = solution.models[0]
        shape = replace(model, parameters=model.parameters * not_level(model))
    else:
        fit.terms += [((len(fit.sources), k),) for k in range(1, nterms + 1)]
    fit.sources.append(
        Source(frequency, MODE, shape, log_expected=np.nan if solution is None else solution.log_expected)
    )


def mode_signal(fit: JointFit, index: int) -> Floats:
    """Return one mode at the times of the data."""
    if shape := fit.sources[index].shape:
        return shape(fit.curve.t)
    own = np.array([len(term) == 1 and term[0][0] == index for term in fit.terms])
    return fit.waves(fit.curve.t) @ (fit.coefficients * own[:, None]).ravel()


def _weigh_modes(data: Observations, fit: JointFit, settings: Settings) -> None:
    """Judge each Fourier mode with all the others taken out."""
    for index in fit.modes:
        if (source := fit.sources[index]).shape is None:
            alone = replace(data, y=fit.residuals + mode_signal(fit, index))
            source.log_expected = default.coherent_peaks(alone, settings, source.frequency)[1]


def _next_peak(data: Observations, fit: JointFit, plan: Settings, threshold: float, may_add: bool) -> str | None:
    """Fit the next peak of the residuals, or say why not."""
    left = replace(data, y=fit.residuals)
    if plan.template is not None:
        solution = recipes.solve(left, plan)
        significant, explained = solution.log_expected < threshold, False
    else:
        cycles, log_expected = default.coherent_peaks(left, replace(plan, nterms=plan.nterms or 1))
        rivals = np.array([one.frequency for one in cycles if one.log_weight > cycles[0].log_weight - _RIVAL_MARGIN])
        amplitude = float(cycles[0].shape.amplitudes[0] * abs(prepare(left).scale[0]))
        significant = log_expected < threshold
        explained = significant and explain(fit, rivals, amplitude)
    if not significant:
        return "no further peak is significant"
    if not (explained or may_add):
        return "max_modes was reached"
    if plan.template is not None:
        _add_mode(fit, solution.peaks[0].frequency, 0, solution)
    elif not explained:
        _add_mode(fit, float(rivals[0]), plan.nterms or 1)
    return None


def _first_mode(data: Observations, plan: Settings) -> Solution:
    return default.search(data, plan, coherent_only=True) if plan.template is None else recipes.solve(data, plan)


def prewhiten(
    data: Observations,
    plans: list[Settings],
    max_modes: int,
    false_alarm_probability: float,
    first: Solution | None = None,
) -> Decomposition:
    """Decompose a light curve. ``plans`` has the settings for each mode, and last those for all further ones."""
    first, threshold = first or _first_mode(data, plans[0]), float(log_rate(np.log(false_alarm_probability)))
    if len(data.band_names) > 1 and plans[0].template is not None:
        data = _pooled(data, first)
        first = recipes.solve(data, plans[0])
    data = _pooled(data, first)
    curve = prepare(data, spare_dips=plans[0].template is not None)
    unit, reference = abs(float(curve.scale[0])), float(np.average(curve.t, weights=curve.weights))
    fit = JointFit(curve, data.y, unit, curve.weights / unit**2, reference, data.y)
    # Where other modes make the residuals loud, few harmonics can be trusted until those are taken out.
    nterms = plans[0].nterms or (min(first.nterms, 2) if first.log_expected > threshold else first.nterms)
    _add_mode(fit, first.peaks[0].frequency, nterms, None if plans[0].template is None else first)

    while True:
        fit.refit()
        add_derived_terms(fit, false_alarm_probability)
        if not has_room(fit) or len(fit.sources) - len(fit.modes) >= _MOST_LEFTOVERS:
            stopped = "the fit has as many terms as it can bear; more may be significant"
            break
        plan = plans[min(len(fit.modes), len(plans) - 1)]
        if reason := _next_peak(data, fit, plan, threshold, len(fit.modes) < max_modes):
            stopped = reason
            break

    _weigh_modes(data, fit, plans[-1])
    if len(fit.modes) == 1 and not min(fit.sources[0].log_expected, first.log_expected) < threshold:
        fit, stopped = (
            JointFit(curve, data.y, unit, curve.weights / unit**2, reference, data.y),
            "no peak is significant",
        )
        fit.refit()
    return Decomposition(data, fit, plans[-1], stopped)
