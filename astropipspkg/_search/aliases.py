"""The count of cycles across long gaps. Each count is an alias, and neighbouring ones differ very little in height."""

import numpy as np

from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._search.peaks import highest_peaks, parabolic_shift
from astropipspkg._typing import Floats

COUNTING_HARMONICS = 5

# As shares of the span. Unless gaps longer than the first add up to the second, the next alias is far lower.
_LONG_GAP, _EMPTY = 0.1, 0.5
_LEAST_OBSERVED = 1e-4  # As a share of the span. It limits the cost to ten thousand aliases.
_SAMPLES_PER_PEAK = 8
_COUNTS = 5


def long_gaps(t: Floats) -> Floats:
    """Return the long gaps of sorted times as shares of their span, if they fill most of it; otherwise none."""
    gaps = np.diff(t) / (t[-1] - t[0])
    long = gaps[gaps > _LONG_GAP]
    return long if long.sum() > _EMPTY else long[:0]


def envelope_width(t: Floats) -> float:
    """Return the range of frequencies over which those leave the count of cycles in doubt; zero if there are none."""
    long = long_gaps(t)
    return 0.5 / (max(1 - long.sum(), _LEAST_OBSERVED) * float(t[-1] - t[0])) if long.size else 0.0


def cycle_counts(problem: FourierProblem, frequency: float, width: float, nterms: int) -> tuple[Floats, Floats]:
    """Return the best aliases within ``width`` of a frequency, best first, and the chi-square that each explains."""
    step = 1 / (_SAMPLES_PER_PEAK * nterms * float(np.ptp(problem.t)))
    grid = RegularGrid(max(frequency - width, frequency / 2), step, int(2 * min(width, frequency / 2) / step) + 3)
    power = problem.power(grid, nterms)
    places = highest_peaks(power, 8 * _COUNTS, _SAMPLES_PER_PEAK * nterms / 2).clip(1, grid.size - 2)
    tops = grid[places + parabolic_shift(power, places)]
    # Heights that agree to a part in a thousand can differ by many sigma, so each top is found again on a finer grid.
    around = problem.power((tops[:, None] + step / 8 * np.arange(-1, 2)).ravel(), nterms)
    tops = tops + step / 8 * parabolic_shift(around, 1 + 3 * np.arange(tops.size))
    explained = problem.power(tops, nterms) * problem.chi2_baseline
    best = np.argsort(-explained, kind="stable")[:_COUNTS]
    return tops[best], explained[best]
