"""Eclipsing binaries."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astropipspkg._data.frame import format_measurement
from astropipspkg.plotting._style import COLOURS, draw_points, legend, literal, new_axes, panel_below

_SHOWN = 0.9  # Durations to either side of a minimum.


def _draw_fold(fit: Any, table: Any, ax: Axes, lower: Axes | None, low: float, high: float) -> None:
    """Draw each band's points and model between two phases, and their residuals below."""
    names, grid = fit.bands["band"], np.linspace(low, high, 1500)
    phase = (table["phase"] - low) % 1 + low
    mag, error, residual = (table[name].value for name in ("mag", "mag_err", "residual"))
    for band, name in enumerate(names):
        rows = (table["band"] == name) & (phase < high)
        draw_points(ax, phase[rows], mag[rows], error[rows], band, literal(name) if len(names) > 1 else None)
        colour = COLOURS[band % len(COLOURS)] if len(names) > 1 else "black"
        ax.plot(grid, fit._model(grid, band, smeared=True), color=colour, linewidth=0.9)
        if lower:
            draw_points(lower, phase[rows], residual[rows], None, band)
    models = np.concatenate([line.get_ydata() for line in ax.lines if line.get_linestyle() == "-"])
    margin = 0.08 * np.ptp(models) + 3 * np.median(error)
    ax.set(xlim=(low, high), ylim=(models.max() + margin, models.min() - margin))
    (lower or ax).set_xlabel("Phase")
    if lower:
        reach = 1.5 * np.quantile(np.abs(residual), 0.99)
        lower.axhline(0, color="black", linewidth=0.6)
        lower.set_ylim(reach, -reach)


def plot_binary(fit: Any, *, figure: Figure | None = None, title: str | None = None) -> Figure:
    """Draw a binary's fold with its model, and each eclipse enlarged with its residuals.

    Parameters
    ----------
    fit : BinaryFit
        From ``fit_binary``.
    figure : matplotlib.figure.Figure, optional
        Where to draw.
    title : str, optional
        The star's name.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg import binaries, plotting, simulate
    >>> t = np.arange(0, 8, 0.01)
    >>> mag = np.random.default_rng(0).normal(12 + simulate.eclipsing_binary(t, 2.3), 0.003)
    >>> figure = plotting.plot_binary(binaries.fit_binary((t, mag, 0.003), 2.3))
    """
    figure = figure or plt.figure(figsize=(8, 7), layout="constrained")
    places, table, frame = figure.add_gridspec(2, 2, height_ratios=[1, 1.15]), fit.folded, fit._data.frame
    label = "Magnitude" if frame.in_magnitudes else "Magnitude, less the median"
    label += f" ({literal(fit.band)})" * (len(fit.bands) == 1 and fit.band is not None)
    whole = new_axes(figure.add_subplot(places[0, :]))
    second = np.nan_to_num(fit.secondary_phase, nan=0.5)
    _draw_fold(fit, table, whole, None, (second - 1) / 2, (second + 1) / 2)
    written = frame.format(fit.epoch, fit.epoch_err), format_measurement(fit.period, fit.period_err, bare_unit="d")
    ephemeris = "Min I = {}, P = {}".format(*written)
    whole.set_title(f"{literal(title)}\n" * bool(title) + ephemeris, fontsize="medium")
    whole.set_ylabel(label)
    if len(fit.bands) > 1:
        legend(whole, loc="lower right", ncols=3)
    period, durations = (
        fit._plain("period")[0],
        [fit._plain(f"{kind}_duration")[0] for kind in ("primary", "secondary")],
    )
    for column, (kind, centre) in enumerate((("Primary", 0), ("Secondary", second))):
        ax = new_axes(figure.add_subplot(places[1, column]))
        duration = durations[column] if durations[column] > 0 else durations[0]
        reach = 0.25 if "too_close" in fit.flags else min(_SHOWN * duration / period, 0.25)
        _draw_fold(fit, table, ax, lower := panel_below(ax), centre - reach, centre + reach)
        depth = format_measurement(*(getattr(fit, f"{kind.lower()}_depth{end}") for end in ("", "_err")))
        ax.set_title(f"{kind}: {depth}" if durations[column] > 0 else "No secondary eclipse is seen", fontsize="medium")
        if not column:
            ax.set_ylabel(label)
            lower.set_ylabel("Residual")
    return figure


def plot_minimum(minimum: Any, *, ax: Axes | None = None) -> Axes:
    """Draw one eclipse with its model, in minutes from its time of minimum.

    Parameters
    ----------
    minimum : TimeOfMinimum
        From ``time_of_minimum``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg import binaries, plotting, simulate
    >>> t = np.arange(-0.15, 0.15, 0.002)
    >>> mag = np.random.default_rng(0).normal(12 + simulate.eclipsing_binary(t, 2.3), 0.005)
    >>> ax = plotting.plot_minimum(binaries.time_of_minimum((t, mag, 0.005)))
    """
    ax, data = new_axes(ax), minimum._data
    minutes = 1440 * (data.days - minimum._fitted[0])
    for band, name in enumerate(data.band_names):
        rows, label = data.band == band, None if name is None else literal(name)
        draw_points(ax, minutes[rows], data.y[rows], data.dy[rows] if data.has_errors else None, band, label)
        ax.plot(minutes[rows], minimum._model[rows], color="black", linewidth=0.9)
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set(xlabel="Minutes from minimum", ylabel="Magnitude")
    ax.set_title(f"Minimum at {data.frame.format(minimum.time, minimum.time_err)}", fontsize="medium")
    ax.invert_yaxis()
    if len(data.band_names) > 1:
        legend(ax, loc="lower right")
    return ax
