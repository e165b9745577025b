"""The folded light curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from matplotlib.axes import Axes

from astropipspkg._data.bands import wavelength
from astropipspkg._data.frame import format_measurement
from astropipspkg._typing import Floats
from astropipspkg.flags import Flag
from astropipspkg.plotting._style import draw_points, legend, literal, new_axes, panel_below, value_label

if TYPE_CHECKING:
    from astropipspkg._results.fit import LightCurveFit
    from astropipspkg._results.period import PeriodResult

_OVERLAP = 0.25  # Cycles drawn beyond each end, so that no feature is cut in two.
_FEWEST_FOR_MODEL = 3


def _limits(values: Floats, errors: Floats, curve: Floats) -> tuple[float, float]:
    """Frame the model and the points, but for wild ones that would squeeze the rest into a line."""
    low, high = np.quantile(values, [0.02, 0.98])
    reach = 0.5 * (high - low) + 3 * np.median(errors)
    inside = values[(values >= min(low, curve.min()) - reach) & (values <= max(high, curve.max()) + reach)]
    inside = np.append(inside, curve) if values.size >= _FEWEST_FOR_MODEL else inside
    margin = 0.06 * np.ptp(inside) or 0.01
    return float(inside.min() - margin), float(inside.max() + margin)


def _shifts(fits: Sequence[LightCurveFit], ranges: Floats) -> Floats:
    """Stack the bands closely, if their own levels would flatten them."""
    if fits[0].y_kind == "velocity":  # Instruments differ only in their zero points.
        return np.array([round(fits[0]._mean[0] - fit._mean[0], 4) for fit in fits])
    heights = ranges[:, 1] - ranges[:, 0]
    if np.ptp(ranges) <= max(3 * heights.max(), 1.1 * heights.sum()):
        return np.zeros(len(fits))
    order = np.argsort(ranges[:, 0])
    shifts = np.empty(len(fits))
    shifts[order] = ranges.min() + np.cumsum(heights[order]) - ranges[order, 1]
    return np.round(shifts, 1 - int(np.floor(np.log10(heights.max()))))


def _draw(ax: Axes, fits: Sequence[LightCurveFit], main: LightCurveFit, residuals: bool, note: str) -> None:
    """Fold each band on the phase of ``main``."""
    frame, lower, dips = main._data.frame, panel_below(ax) if residuals else None, main._has_dips
    up = -1 if frame.in_magnitudes else 1
    zero, cycle = main._zero_phase, np.linspace(-_OVERLAP, 1 + _OVERLAP, 1500)
    curves = [fit.template.evaluate((cycle + zero) % 1, fit._model.parameters) for fit in fits]
    errors = [fit._data.dy * fit._data.has_errors for fit in fits]
    ranges = np.array([_limits(fit._data.y, dy, curve) for fit, dy, curve in zip(fits, errors, curves, strict=True)])
    shifts = _shifts(fits, ranges)
    low, high, hidden = np.min(ranges[:, 0] + shifts), np.max(ranges[:, 1] + shifts), 0

    for index, (fit, shift) in enumerate(zip(fits, shifts, strict=True)):
        phase, values = (fit._model.phase(fit._data.days) - zero) % 1, fit._data.y + shift
        early, late = np.flatnonzero(phase > 1 - _OVERLAP), np.flatnonzero(phase < _OVERLAP)
        rows, x = np.r_[early, : phase.size, late], np.r_[phase[early] - 1, phase, phase[late] + 1]
        label = literal(fit.band) + (f" {shift:+g}" if shift else "")
        draw_points(ax, x, values[rows], errors[index][rows], index, label)
        hidden += np.sum((values < low) | (values > high))
        if phase.size >= _FEWEST_FOR_MODEL:
            ax.plot(cycle, curves[index] + shift, color="black", linewidth=1, zorder=3)
        if lower:
            draw_points(lower, x, np.asarray(fit.residuals)[rows], errors[index][rows], index)

    limits = np.array([low, high])[::up]
    if main.band is not None:
        limits[1] += 0.12 * (limits[1] - limits[0]) * -(-len(fits) // 4)
        legend(ax, ncols=min(len(fits), 4), loc="upper center", columnspacing=0.8, handletextpad=0.2)
    ax.set(xlim=(cycle[0], cycle[-1]), ylim=limits, ylabel=value_label(frame))
    period = format_measurement(main.period, main.period_err, bare_unit="d").replace("+/-", "±")
    ax.set_title(f"P = {period}{note}" + f"  ({hidden} off scale)" * bool(hidden), fontsize="medium")
    (lower or ax).set_xlabel(
        f"Phase from {'minimum' if dips else 'maximum'} {'velocity' if frame.is_velocity else 'light'}"
    )
    if lower:
        lower.axhline(0, color="black", linewidth=0.8)
        left = np.concatenate([np.asarray(fit.residuals) for fit in fits])
        reach = max(np.abs(_limits(left, np.concatenate(errors), np.zeros(1))))
        lower.set(ylim=(-up * reach, up * reach), ylabel=value_label(frame, "Residual").replace(" (", "\n("))


def plot_folded(result: PeriodResult | LightCurveFit, *, ax: Axes | None = None, residuals: bool = True) -> Axes:
    """Plot the folded light curve of every band, bright side up, with its model and without any trend.

    Parameters
    ----------
    result : PeriodResult or LightCurveFit
        The result of a search, or one fit, such as a mode.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    residuals : bool, optional
        Split a strip for the residuals off the bottom.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the curve.

    Examples
    --------
    >>> from astropipspkg import fit_period, plotting, simulate
    >>> star = simulate.from_model(simulate.rrab_shape, 0.5668, snr=20, seed=1)
    >>> plotting.plot_folded(fit_period(star, 0.5668)).get_ylabel()
    'Magnitude (mag)'
    """
    ax = new_axes(ax)
    main = cast("LightCurveFit", getattr(result, "fit", result))
    fits = getattr(result, "fits", {None: main}).values()
    doubted = Flag.NOT_SIGNIFICANT in getattr(result, "flags", ())
    _draw(
        ax, sorted(fits, key=lambda fit: wavelength(fit.band) or np.inf), main, residuals, ", not significant" * doubted
    )
    return ax
