"""Spectra thinned for display."""

from collections.abc import Callable

import numpy as np

from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._typing import Floats


def envelope(function: Callable[[RegularGrid], Floats], grid: RegularGrid, bins: int = 3000) -> tuple[Floats, Floats]:
    """Reduce a spectrum to its highest point in each of some bins of log frequency, so that no peak is lost."""
    frequency, heights = [], []
    edges = np.geomspace(grid.start, grid.start + grid.step * grid.size, bins)
    starts = np.unique(((edges[:-1] - grid.start) / grid.step).round().astype(int))
    for first, part in grid.parts():
        own, values = np.union1d(0, starts[(starts >= first) & (starts < first + part.size)] - first), function(part)
        heights.append(np.maximum.reduceat(values, own))
        highest = np.flatnonzero(values == heights[-1].repeat(np.diff(own, append=part.size)))
        frequency.append(part[highest[np.searchsorted(highest, own)]])
    return np.concatenate(frequency), np.concatenate(heights)
