"""The map of amplitude against time and frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from astropipspkg.plotting._style import ACCENT, labelled, legend, new_axes, plain_log_axis, value_label

if TYPE_CHECKING:
    from astropipspkg._results.wavelet import TimeFrequencyMap


def plot_time_frequency(result: TimeFrequencyMap, *, ax: Axes | None = None) -> Axes:
    """Plot the semi-amplitude against time and period, with the ridge. Gaps in the data are blank.

    Parameters
    ----------
    result : TimeFrequencyMap
        The result of ``time_frequency``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg import plotting, time_frequency
    >>> t = np.arange(0, 200, 0.5)
    >>> y = np.random.default_rng(0).normal(np.sin(t + 1e-3 * t**2), 0.1)
    >>> ax = plotting.plot_time_frequency(time_frequency(t, y, minimum_period=3, maximum_period=9, y_kind="mag"))
    """
    ax, frame, ridge = new_axes(ax), result._frame, result.ridge
    time, on_ridge = (np.asarray(getattr(times, "mjd", times)) for times in (result.time, ridge["time"]))
    period, top = np.asarray(1 / result.frequency), float(np.nanquantile(result._amplitude, 0.998))
    mesh = ax.pcolormesh(time, period, result._amplitude.T, cmap="cividis", vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=value_label(frame, "Semi-amplitude"))
    ax.plot(on_ridge, np.asarray(ridge["period"]), "o", color=ACCENT, markersize=2.5, label="ridge")
    if period[0] > 4 * period[-1]:
        plain_log_axis(ax, "y")
    unit = frame.time_unit or "d"
    ax.set(xlabel=frame.time_label, ylabel=labelled("Period", unit))
    ax.ticklabel_format(axis="x" if period[0] > 4 * period[-1] else "both", useOffset=False)
    legend(ax)
    return ax
