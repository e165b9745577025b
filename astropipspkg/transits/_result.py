"""The answer of a search for transits."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from astropipspkg._results.catalogue import file_meta, plain_value
from astropipspkg._results.display import Summarised, format_tail, listed
from astropipspkg._search.false_alarm import log_at_least_one
from astropipspkg.templates._transit import DENSITY_UNIT
from astropipspkg.transits._photometry import Photometry
from astropipspkg.transits._planet import MEASURED, Planet
from astropipspkg.transits._scan import spectrum_periods
from astropipspkg.transits._search import Outcome

_UNITS = dict.fromkeys(("period", "epoch", "duration", "rotation_period"), u.day) | {"stellar_density": DENSITY_UNIT}
_NUMBERS = (
    *("signal_to_noise", "false_alarm_probability", "log10_false_alarm_probability", "odd_even_sigma"),
    *("secondary_sigma", "secondary_phase", "secondary_depth", "grazing_probability", "sigma_without_strongest"),
    "rotation_period",
)
# Each column of a table of planets, with its type and its unit.
PLANET_COLUMNS: dict[str, tuple[type, Any]] = {
    **{name + part: (float, _UNITS.get(name)) for name in MEASURED for part in ("", "_err")},
    **{name: (float, _UNITS.get(name)) for name in _NUMBERS},
    "n_transits": (int, None),
    "flags": (str, None),
    "time_system": (str, None),
}


def planet_row(planet: Planet) -> dict[str, Any]:
    """Flatten a planet to plain numbers and text. The epoch is a Julian date in ``time_system``."""
    own = planet.vetting | {"flags": " ".join(planet.flags)}
    return {
        name: kind(plain_value(own[name] if name in own else getattr(planet, name), unit))
        for name, (kind, unit) in PLANET_COLUMNS.items()
    }


@dataclass(frozen=True, eq=False, repr=False)
class TransitResult(Summarised):
    """The planets of a star, and what else the search met. It comes from `find_transits`."""

    _photometry: Photometry
    _outcome: Outcome

    @cached_property
    def planets(self) -> tuple[Planet, ...]:
        """The significant transits, best first."""
        found = sorted(self._outcome.detections, key=lambda one: one.log_expected)
        return tuple(Planet(one, self._outcome.grid) for one in found)

    @property
    def table(self) -> QTable:
        """A row for each of `planets`, with its vetting. Epochs are Julian dates, or days if the times were bare."""
        rows = [planet_row(planet) for planet in self.planets]
        columns: dict[str, Any] = {
            name: np.array([row[name] for row in rows], kind) for name, (kind, _) in PLANET_COLUMNS.items()
        }
        units, grid = {name: unit for name, (_, unit) in PLANET_COLUMNS.items() if unit}, self._outcome.grid
        settings = {"minimum_period": grid.shortest, "maximum_period": grid.longest}
        return QTable(columns, units=units, meta=file_meta("planets", settings=settings))

    @property
    def events(self) -> QTable:
        """What was set aside: the ``kind``, ``time``, ``duration`` and ``signal_to_noise`` of each event.

        The kind is ``flare``, ``step``, ``dip``, or ``edge`` for a dip that a gap cuts. A dip that does not repeat may
        be a planet of a long period.
        """
        events, frame = sorted(self._outcome.events, key=lambda event: event.time), self._photometry.frame
        times, durations, ratios = np.array([event[1:] for event in events], float).reshape(-1, 3).T
        columns = {"time": frame.instant(times), "duration": frame.span(durations), "signal_to_noise": ratios}
        return QTable({"kind": np.array([event.kind for event in events], str), **columns}, meta=frame.time_meta)

    @property
    def periodogram(self) -> QTable:
        """The best ``signal_to_noise`` near each ``period`` in the first search, and in the last as ``residual``."""
        outcome = self._outcome
        first = outcome.detections[0].spectrum if outcome.detections else outcome.spectrum
        periods = self._photometry.frame.span(spectrum_periods(outcome.grid))
        return QTable({"period": periods, "signal_to_noise": first, "residual": outcome.spectrum})

    def plot(self, *, figure: Any = None, title: str | None = None) -> Any:
        """Plot the light curve, and for each planet the search, the fold with its model, and each transit.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on.
        title : str, optional
            A heading, such as the name of the star.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from astropipspkg.plotting import plot_transits

        return plot_transits(self, figure=figure, title=title)

    def _summary(self) -> list[tuple[str, str]]:
        outcome, rows = self._outcome, [("planets", str(len(self.planets) or "none"))]
        for number, planet in enumerate(self.planets, 1):
            rows += listed(f"planet {number}", (f"{label:<17}{text}" for label, text in planet._summary()))
        counts = Counter(event.kind for event in outcome.events)
        counts["sinusoid"] = len(outcome.background.waves)
        aside = ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)
        chance = format_tail(float(log_at_least_one(outcome.log_expected)) / math.log(10))
        return [
            *rows,
            *[("set aside", aside)] * bool(aside),
            ("searched", f"{outcome.grid.shortest:.4g} to {outcome.grid.longest:.4g} d"),
            ("stopped", outcome.stopped),
            ("next peak", f"{outcome.period:.5g} d, false-alarm probability {chance}"),
        ]
