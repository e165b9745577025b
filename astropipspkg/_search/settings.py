"""The settings of a search, and its range of periods."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from astropipspkg._data.arguments import positive_number
from astropipspkg._data.observations import Observations
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._typing import Floats
from astropipspkg.templates import Template

MAX_FREQUENCIES = 200_000_000
MAX_TERMS = 50
SHORTEST_USUAL_PERIOD = 0.04
HEADROOM = 1.25  # A range is widened to this factor past a frequency that lies beyond it.

_LONGEST_PERIOD = 2000.0
_RUN = 16  # So many points in a row make a cadence, and not a few exposures of one visit.
_MOST_DEFAULT_CYCLES = 1_000_000  # Of the shortest period, in the span: a scan of that takes about a second.


@dataclass(frozen=True)
class Settings:
    """The keywords of ``find_period`` with their defaults filled in; periods are in days.

    With ``may_widen``, the user set no minimum period, and the search may go below this one.
    """

    recipe: str
    minimum_period: float
    maximum_period: float
    nterms: int | None
    samples_per_peak: float
    n_peaks: int
    peak_samples: int
    n_shuffles: int
    seed: int
    template: Template | None
    prior: Any = "stars"
    may_widen: bool = False
    period_change: bool = False

    @classmethod
    def around(cls, period: float) -> "Settings":
        """Make the settings for weighing one known period, its fractions and its multiples. Nothing is scanned."""
        return cls("marginal", period / 10, period * 10, None, 1, 1, 1, 0, 0, None)

    @property
    def frequency_limits(self) -> tuple[float, float]:
        """The lowest and the highest frequency."""
        return 1 / self.maximum_period, 1 / self.minimum_period

    def is_at_an_end(self, frequency: float, error: float, timespan: float) -> bool:
        """Say whether the range may have cut a peak off."""
        return min(abs(frequency - limit) for limit in self.frequency_limits) < max(2 * error, 0.01 / timespan)

    def grid(self, timespan: float) -> RegularGrid:
        """Lay out frequencies from end to end of the range."""
        low, high = self.frequency_limits
        steps = (high - low) * timespan * self.samples_per_peak
        self.require_affordable(steps, timespan)
        steps = max(int(np.ceil(steps)), 2)
        return RegularGrid(low, (high - low) / steps, steps + 1)

    def require_affordable(self, steps: float, timespan: float) -> None:
        """Refuse a search of too many frequencies."""
        if not steps < MAX_FREQUENCIES:
            raise ValueError(
                f"Periods down to {self.minimum_period:.3g} d over {timespan:.4g} d of data need {steps:.2g} trial "
                f"frequencies, past the limit of {MAX_FREQUENCIES:,}. Raise minimum_period, and check that the "
                "times have the right unit (bare times are days) and no stray value."
            )


def even_step(days: Floats) -> float | None:
    """Return the step of the lattice that the times lie on, gaps allowed, or None if there is none."""
    gaps = np.diff(np.unique(days))
    if gaps.size < 4:
        return None
    shortest = np.sort(gaps)[gaps.size // 50]
    for step in (float(np.median(gaps[(gaps >= shortest) & (gaps < 1.5 * shortest)])), 1.0):
        multiples = gaps / step
        if np.mean((np.abs(multiples - np.rint(multiples)) < 0.003) & (multiples > 0.5)) > 0.98:
            return step
    return None


def _cadence(days: Floats) -> float:
    """Return the median step within runs of points, which is long unless the data are dense."""
    times = np.unique(days)
    return float(np.median(times[_RUN:] - times[:-_RUN])) / _RUN if times.size > 2 * _RUN else np.inf


def shortest_default_period(data: Observations) -> float:
    """Return the period below which no search goes unasked: the sampling, the cost or the times' rounding forbid it."""
    affordable = min(data.timespan / _MOST_DEFAULT_CYCLES, SHORTEST_USUAL_PERIOD)
    resolved = min(data.shortest_resolved_period, SHORTEST_USUAL_PERIOD)
    return max(2 * (even_step(data.days) or 0), affordable, resolved)


def period_limits(shortest: Any, longest: Any, lowest: Any, highest: Any) -> tuple[Any, Any]:
    """Return the limits on the period, of which each may be given as one on the frequency."""
    limits = []
    for period, frequency, ends in (
        (shortest, highest, ("minimum", "maximum")),
        (longest, lowest, ("maximum", "minimum")),
    ):
        if frequency is not None:
            if period is not None:
                raise ValueError(f"{ends[0]}_period and {ends[1]}_frequency are the same limit. Give one of them.")
            if isinstance(frequency, u.Quantity) and not frequency.unit.is_equivalent(u.Hz):
                raise ValueError(
                    f"{ends[1]}_frequency is in {frequency.unit}. Give one such as 5 / u.day or 50 * u.uHz."
                )
            is_zero = np.all(np.asarray(frequency) == 0) and ends[1] == "minimum"
            period = (
                None
                if is_zero
                else 1
                / (positive_number(np.asarray(frequency), f"{ends[1]}_frequency") * getattr(frequency, "unit", 1))
            )
        limits.append(period)
    return limits[0], limits[1]


def _longest_default_period(data: Observations, low: float | None, is_orbit: bool) -> float:
    """Return the period at which the range ends unasked. It leaves out no period that could be significant."""
    if data.frame.is_velocity:  # An orbit that is longer than the data must not pass for a whole one.
        return data.timespan * (1 + is_orbit)
    if low is not None and low > _LONGEST_PERIOD / 2:
        return data.timespan
    return min(data.timespan, max(_LONGEST_PERIOD, data.timespan / 2))


def period_range(
    data: Observations, minimum_period: Any, maximum_period: Any, is_orbit: bool = False
) -> tuple[float, float]:
    """Check the user's limits, and fill in the missing ones as far as the data allow."""
    low, high = (
        None if limit is None else positive_number(data.frame.span_to_days(limit, name), name)
        for name, limit in (("minimum_period", minimum_period), ("maximum_period", maximum_period))
    )
    if low is not None and low == high:
        raise ValueError(
            f"Both limits are {low:g} d. To fold at a period that you know, use fit_period or astropips fold."
        )
    if low is not None and high is not None and low > high:
        raise ValueError(f"minimum_period ({low:g} d) must be below maximum_period ({high:g} d). Swap them.")
    if high is None:
        high = _longest_default_period(data, low, is_orbit)
    if low is None:
        low = max(
            min(SHORTEST_USUAL_PERIOD, high / 10, 2 * _cadence(data.days)),
            min(shortest_default_period(data), high / 10),
            2 * (even_step(data.days) or 0),
        )
    if low >= high:
        raise ValueError(
            f"The range of periods is empty ({low:g} to {high:g} d): by default it ends at the span of the data, and "
            "starts at two steps if they are evenly spaced. Give both minimum_period and maximum_period."
        )
    data.require_resolution(data.frame.days_per_unit / low)
    return low, high
