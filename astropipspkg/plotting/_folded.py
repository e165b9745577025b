"""The folded light curve."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from astropipspkg._data.bands import wavelength
from astropipspkg._data.frame import format_measurement
from astropipspkg._fit import LightCurveFit
from astropipspkg._result import PeriodResult
from astropipspkg._typing import Floats
from astropipspkg.plotting._style import draw_points, legend, literal, new_axes, panel_below, value_label

_OVERLAP = 0.25  # Cycles drawn beyond each end, so that no feature is cut in two.


def _limits(values: Floats, errors: Floats) -> tuple[float, float]:
    """Frame the points, but for wild ones that would squeeze the rest into a line."""
    low, high = np.quantile(values, [0.02, 0.98])
    reach = 0.5 * (high - low) + 3 * np.median(errors)
    inside = values[(values >= low - reach) & (values <= high + reach)]
    margin = 0.06 * np.ptp(inside) or 1.0
    return float(inside.min() - margin), float(inside.max() + margin)


def draw_folded(ax: Axes, fits: Sequence[LightCurveFit], main: LightCurveFit, residuals: bool) -> None:
    """Fold each band on the phase of ``main``."""
    frame, lower = main._data.frame, panel_below(ax) if residuals else None
    dip = main.nterms is None
    zero = main._extremum(1 if frame.in_magnitudes else -1) if dip else main._brightest
    cycle = np.linspace(-_OVERLAP, 1 + _OVERLAP, 1500)
    shown: list[list[Floats]] = [[], [], [], []]
    for index, fit in enumerate(fits):
        data, model = fit._data, fit._model
        phase = (model.phase(data.days) - zero) % 1
        early, late = np.flatnonzero(phase > 1 - _OVERLAP), np.flatnonzero(phase < _OVERLAP)
        rows, x = np.r_[early, : phase.size, late], np.r_[phase[early] - 1, phase, phase[late] + 1]
        errors, left = data.dy[rows] if data.has_errors else None, np.asarray(fit.residuals)
        draw_points(ax, x, data.y[rows], errors, index, None if fit.band is None else literal(fit.band))
        curve = model.template.evaluate((cycle + zero) % 1, model.parameters)
        if phase.size > 2:
            ax.plot(cycle, curve, color="black", linewidth=1, zorder=3)
        if lower:
            draw_points(lower, x, left[rows], errors, index)
        for store, values in zip(
            shown, (data.y, curve[: 1500 * (phase.size > 2)], left, data.dy * data.has_errors), strict=True
        ):
            store.append(values)

    values, curves, left, errors = map(np.concatenate, shown)
    (low, high), order = _limits(values, errors), -1 if frame.in_magnitudes else 1
    low, high = min(low, curves.min(initial=low)), max(high, curves.max(initial=high))
    ax.set(xlim=(cycle[0], cycle[-1]), ylim=(low, high)[::order], ylabel=value_label(frame))
    ax.set_title(
        f"P = {format_measurement(main.period, main.period_err, bare_unit='d')}".replace("+/-", "±"), fontsize="medium"
    )
    if hidden := int(np.sum((values < low) | (values > high))):
        ax.text(0.01, 0.02, f"{hidden} off scale", transform=ax.transAxes, fontsize="small")
    if any(fit.band is not None for fit in fits):
        legend(ax, ncols=min(len(fits), 5), loc="upper center" if not dip else "lower center")
    (lower or ax).set_xlabel(f"Phase from {'minimum' if dip else 'maximum'} light")
    if lower:
        lower.axhline(0, color="black", linewidth=0.8)
        reach = max(np.abs(_limits(left, errors)))
        lower.set(ylim=(-order * reach, order * reach), ylabel=value_label(frame, "Residual").replace(" (", "\n("))


def plot_folded(result: PeriodResult, *, ax: Axes | None = None, residuals: bool = True) -> Axes:
    """Plot the folded light curve of every band, bright side up, with its model and without any trend.

    Parameters
    ----------
    result : PeriodResult
        The result of a search.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    residuals : bool, optional
        Split a strip for the residuals off the bottom.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the curve.
    """
    ax = new_axes(ax)
    draw_folded(ax, sorted(result.fits.values(), key=lambda fit: wavelength(fit.band) or np.inf), result.fit, residuals)
    return ax
