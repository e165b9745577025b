"""The search for transits, the fold, and each transit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from astropipspkg._typing import Floats
from astropipspkg.plotting._style import ACCENT, COLOURS, draw_points, legend, literal, new_axes, plain_log_axis

if TYPE_CHECKING:
    from astropipspkg.transits import Planet, TransitResult

_REACH = 2.0  # Durations on each side of the middle.
_BINS = 24
_MOST_STACKED = 12
_PPT = 1e3


def _draw_search(ax: Axes, grid: Any, spectrum: Floats, period: float, title: str) -> None:
    ax.axvline(period, color=ACCENT, linewidth=5, alpha=0.3)
    ax.plot(np.geomspace(grid.shortest, grid.longest, spectrum.size), spectrum, color=COLOURS[0], linewidth=0.6)
    ax.set(xlim=(grid.shortest, grid.longest), xlabel="Period (d)", ylabel="S/N")
    ax.set_title(title, fontsize="medium")
    plain_log_axis(ax)


def _draw_planet(axes: list[Axes], planet: Planet) -> None:
    """Draw the search, the fold with odd and even transits apart, and the transits in a stack or by their depths."""
    search, fold, each = map(new_axes, axes)
    data, model = planet.fit._data, planet.fit._model
    period, (_, _, epoch, width, _) = 1 / model.frequency, model.parameters
    _draw_search(
        search, planet._grid, planet._found.spectrum, period, f"P = {period:.6g} d, S/N {planet.signal_to_noise:.1f}"
    )

    cycles = model.phase(data.days) - epoch
    number, reach = np.rint(cycles), min(_REACH * width, 0.5) * 24 * period
    hours, flux = 24 * period * (cycles - number), _PPT * (data.y - 1)
    near, x = np.abs(hours) < reach, np.linspace(-reach, reach, 400)
    curve = _PPT * (model.template.evaluate((x / (24 * period) + epoch) % 1, model.parameters) - 1)
    fold.plot(hours[near], flux[near], ".", color="0.75", markersize=2, rasterized=True)
    for parity, label in enumerate(("even", "odd")):
        rows = near & (number % 2 == parity)
        bins = np.unique(((hours[rows] / reach + 1) * _BINS / 2).astype(int), return_inverse=True)[1]
        weights = (_PPT * data.dy[rows]) ** -2
        total = np.bincount(bins, weights)
        times, means = (np.bincount(bins, weights * values[rows]) / total for values in (hours, flux))
        draw_points(fold, times, means, total**-0.5, 2 * parity, label)
    fold.plot(x, curve, color="black", linewidth=1)
    scatter = _PPT * float(np.median(data.dy))
    margin = min(2.5 * scatter, -curve.min()) - 0.1 * curve.min()
    fold.set(xlim=(-reach, reach), ylim=(curve.min() - margin, margin), xlabel="Hours from mid-transit")
    fold.set_ylabel("Relative flux (ppt)")
    fold.set_title(", ".join(planet.flags) or "no flags", fontsize="medium")
    legend(fold, loc="lower right")

    transits = planet.transits
    if len(transits) > _MOST_STACKED:
        depths, errors = (_PPT * np.asarray(transits[name]) for name in ("depth", "depth_err"))
        draw_points(each, np.asarray(transits["cycle"]), depths, errors, 0)
        each.axhline(_PPT * planet.depth, color="black", linewidth=1)
        spread = 4 * max(float(np.median(errors)), float(np.median(np.abs(depths - _PPT * planet.depth))))
        each.set(
            xlabel="Transit", ylabel="Depth (ppt)", ylim=(_PPT * planet.depth - spread, _PPT * planet.depth + spread)
        )
        return
    step = 4 * scatter - curve.min()
    for place, cycle in enumerate(transits["cycle"]):
        rows = near & (number == cycle)
        each.plot(hours[rows], flux[rows] - place * step, ".", color=COLOURS[2 * (cycle % 2)], markersize=2.5)
        each.plot(x, curve - place * step, color="black", linewidth=0.7)
    each.set_yticks(-step * np.arange(len(transits)), list(map(str, transits["cycle"])))
    each.set(xlim=(-reach, reach), xlabel="Hours from mid-transit", ylabel="Transit")


def plot_planet(planet: Planet, *, figure: Figure | None = None, title: str | None = None) -> Figure:
    """Plot the search that found a planet, its fold with the model, and each transit; of over twelve, their depths.

    Parameters
    ----------
    planet : Planet
        One of the planets of `~astropipspkg.transits.find_transits`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    title : str, optional
        A heading, such as the name of the star.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg import plotting, simulate, transits
    >>> t = np.arange(0, 10, 0.01)
    >>> flux = np.random.default_rng(0).normal(simulate.transit(t, 2.2, 0.1), 1e-3)
    >>> result = transits.find_transits(t, flux, y_kind="flux")
    >>> figure = plotting.plot_planet(result.planets[0])
    """
    figure = plt.figure(figsize=(12, 4), layout="constrained") if figure is None else figure
    _draw_planet(list(figure.subplots(1, 3)), planet)
    figure.suptitle(literal(title or ""), fontsize="medium")
    return figure


def plot_transits(result: TransitResult, *, figure: Figure | None = None, title: str | None = None) -> Figure:
    """Plot the light curve with its transits and events marked, and under it a row for each planet.

    Parameters
    ----------
    result : TransitResult
        The result of `~astropipspkg.transits.find_transits`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    title : str, optional
        A heading, such as the name of the star.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg import plotting, simulate, transits
    >>> t = np.arange(0, 10, 0.01)
    >>> flux = np.random.default_rng(0).normal(simulate.transit(t, 2.2, 0.1), 1e-3)
    >>> result = transits.find_transits(t, flux, y_kind="flux")
    >>> figure = plotting.plot_transits(result)
    """
    photometry, outcome, rows = result._photometry, result._outcome, max(len(result.planets), 1)
    figure = plt.figure(figsize=(12, 2.6 + 3.2 * rows), layout="constrained") if figure is None else figure
    places = figure.add_gridspec(1 + rows, 3, height_ratios=[0.7] + [1] * rows)
    ax, start = new_axes(figure.add_subplot(places[0, :])), photometry.t[0]
    draw_points(ax, photometry.t - start, -_PPT * photometry.dimming, None, 6)
    marks = {kind: [event.time for event in outcome.events if event.kind == kind] for kind in ("flare", "step", "dip")}
    for number, planet in enumerate(result.planets, 1):
        marks[f"planet {number}"] = np.asarray(photometry.frame.to_days(planet.transits["time"])).tolist()
        _draw_planet([figure.add_subplot(places[number, column]) for column in range(3)], planet)
    for index, (label, times) in enumerate(item for item in marks.items() if item[1]):
        marker = {"flare": "*", "step": "|", "dip": "x"}.get(label, "^")
        style: dict[str, Any] = {
            "color": COLOURS[index % len(COLOURS)],
            "transform": ax.get_xaxis_transform(),
            "markersize": 5,
        }
        ax.plot(np.array(times) - start, np.full(len(times), 0.04), marker, label=label, **style)
    ax.set(xlabel="Days from the first point", ylabel="Relative flux (ppt)")
    ax.margins(0.01, 0.2)
    if any(marks.values()):
        legend(ax, ncols=len(marks))
    if not result.planets:
        below = new_axes(figure.add_subplot(places[1, :]))
        _draw_search(below, outcome.grid, outcome.spectrum, outcome.period, "No transit is significant")
    figure.suptitle(literal(title or ""), fontsize="medium")
    return figure
