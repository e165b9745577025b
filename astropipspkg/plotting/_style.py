"""What all plots share: colours, markers, labels and axes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from astropipspkg._data.frame import Frame, difference_unit
from astropipspkg._typing import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
ACCENT = COLOURS[2]

_MANY_POINTS = 2000
_VALUE_NAMES = {"mag": "Magnitude", "flux": "Flux", "velocity": "Radial velocity"}


def new_axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones."""
    ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1] if ax is None else ax
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def panel_below(ax: Axes) -> Axes:
    """Split a strip for residuals off the bottom of some axes."""
    if (place := ax.get_subplotspec()) is None:
        lower = make_axes_locatable(ax).append_axes("bottom", "28%", pad=0, sharex=ax)
    else:
        halves = place.subgridspec(2, 1, height_ratios=[3.5, 1], hspace=0)
        ax.set_subplotspec(halves[0])
        lower = ax.figure.add_subplot(halves[1], sharex=ax)
    ax.tick_params(labelbottom=False)
    return new_axes(lower)


def literal(text: Any) -> str:
    """Keep the user's text from being read as mathematics, or as a label to hide."""
    return ("\u200b" if str(text).startswith("_") else "") + str(text).replace("$", r"\$")


def labelled(name: str, unit: Any) -> str:
    """Add a unit, if there is one, to the label of an axis."""
    return f"{name} ({unit})" if unit is not None and str(unit) else name


def value_label(frame: Frame, name: str | None = None) -> str:
    """Label an axis of values, or of differences with the given ``name``."""
    unit = frame.value_unit or ("mag" if frame.in_magnitudes else None)
    return labelled(name, difference_unit(unit)) if name else labelled(_VALUE_NAMES[frame.y_kind], unit)


def plain_log_axis(ax: Axes, which: str = "x") -> None:
    """Make an axis logarithmic, with plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = axis.get_view_interval()
    shown = (2, 5) if high / low > 4 else range(10)
    axis.set_minor_formatter(
        FuncFormatter(lambda x, _: f"{x:g}" if high / low < 200 and int(f"{x:e}"[0]) in shown else "")
    )


def draw_points(ax: Axes, x: Floats, y: Floats, errors: Floats | None, index: int, label: str | None = None) -> None:
    """Draw one set of points. Crowds lose their error bars and are rasterised, to stay quick and legible."""
    colour, crowd = COLOURS[index % len(COLOURS)], x.size > _MANY_POINTS
    if errors is not None and not crowd:
        ax.vlines(x, y - errors, y + errors, color=colour, linewidth=0.5, alpha=0.35)
    size = float(np.clip(60 / np.sqrt(max(x.size, 1)), 1, 4.5))
    style: dict[str, Any] = {
        "markersize": size,
        "markeredgewidth": 0,
        "alpha": 0.5 if crowd else 0.85,
        "rasterized": crowd,
    }
    ax.plot(x, y, linestyle="none", marker=MARKERS[index % len(MARKERS)], color=colour, label=label, **style)


def legend(ax: Axes, **options: Any) -> None:
    """Add a legend whose markers are large enough to tell apart."""
    options.setdefault("loc", "upper right")
    box = ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)
    for line in box.get_lines():
        line.set(markersize=5, alpha=1)
