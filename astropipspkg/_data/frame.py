"""The user's units and time origin, and conversions to and from plain days."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from astropipspkg._data.light_time import referred, system_label, system_name
from astropipspkg._data.positions import Position
from astropipspkg._data.times import days_since, offline
from astropipspkg._typing import Floats, MaybeQuantity
from astropipspkg.exceptions import _warn

Y_KINDS = ("mag", "flux", "velocity")

APPARENT_MAGNITUDES, _FAINTEST_MAGNITUDE = (2, 30), 40
_WIDEST_QUARTILES = 10  # In magnitudes; even chi Cygni, with a range of 11, stays within this.
_ERROR_OF_NO_DETECTION = 2.5 / math.log(10)  # In magnitudes, at a signal-to-noise ratio of one.
_NORMALISED = 0.1  # The median of a flux that was divided by its typical value is this close to one.


def as_times(times: Any) -> Any:
    """Turn numpy's and pandas' dates into `Time`, and every kind of interval into a Quantity in days."""
    if isinstance(times, TimeDelta):
        return times.to(u.day)
    if isinstance(times, list | tuple) and times and isinstance(times[0], Time):
        return Time(times)
    kind = getattr(getattr(times, "dtype", None), "kind", "")
    if kind == "O" and np.ndim(times) == 1 and isinstance(next(iter(times), None), Time):
        return Time(list(times))
    if kind == "M":
        dates = np.asarray(times, "datetime64[ns]")
        missing = np.isnat(dates)
        dates = np.where(missing, np.datetime64("2000-01-01", "ns"), dates)
        return Time(np.ma.array(dates, mask=missing) if missing.any() else dates, scale="utc")
    if kind == "m":
        return np.asarray(times, "timedelta64[ns]") / np.timedelta64(1, "D") * u.day
    return times


def is_magnitude(unit: Any) -> bool:
    """Say whether a unit is a magnitude, with or without a zero point."""
    return isinstance(unit, u.MagUnit) or (isinstance(unit, u.UnitBase) and unit.is_equivalent(u.mag))


def kind_of_unit(unit: Any) -> str:
    """Say which of `Y_KINDS` a unit measures."""
    return "mag" if is_magnitude(unit) else "velocity" if unit.is_equivalent(u.m / u.s) else "flux"


def _level(values: Floats, errors: Floats | None) -> tuple[float, bool]:
    """Return the median of bare values, and whether their range or their errors rule out magnitudes."""
    places = [values.size // 4, values.size // 2, 3 * values.size // 4]
    low, typical, high = np.sort(values)[places].tolist()
    is_noisy = errors is not None and np.count_nonzero(errors > _ERROR_OF_NO_DETECTION) > errors.size / 2
    return typical, bool(is_noisy or high - low > _WIDEST_QUARTILES)


def guessed_kind(values: Floats, errors: Floats | None = None) -> str:
    """Say what bare values are: fluxes if they are near one or cannot be magnitudes, and else magnitudes."""
    typical, is_wide = _level(values, errors)
    return "flux" if is_wide or abs(typical) > _FAINTEST_MAGNITUDE or abs(typical - 1) < _NORMALISED else "mag"


def warn_of_guess(values: Floats, errors: Floats | None = None) -> None:
    """Warn that bare values could be read in several ways, unless they look like a star's apparent magnitudes."""
    typical, is_wide = _level(values, errors)
    if is_wide or not APPARENT_MAGNITUDES[0] < typical < APPARENT_MAGNITUDES[1]:
        taken = "fluxes" if guessed_kind(values, errors) == "flux" else "magnitudes"
        kinds = "fluxes or velocities" if is_wide else "magnitudes, fluxes or velocities"
        _warn(f"Values near {typical:.3g} could be {kinds}; taken as {taken}. y_kind settles it.")


def check_kind(y_kind: str | None) -> None:
    """Refuse a kind of value that there is not."""
    if y_kind not in (None, *Y_KINDS):
        raise ValueError(f"y_kind must be 'mag', 'flux', 'velocity' or None; got {y_kind!r}.")


def difference_unit(unit: Any) -> Any:
    """Return the unit of a difference of two values: mag for ABmag, and most units themselves."""
    return unit.function_unit if isinstance(unit, u.FunctionUnitBase) else unit


@dataclass(frozen=True)
class Drift:
    """The clock of a star whose frequency is ``f (1 + rate (t - middle))``. On it, the period is steady."""

    rate: float
    middle: float

    def forward(self, days: Any) -> Floats:
        """Return what this clock reads at true times."""
        return days + self.rate * (days - self.middle) ** 2 / 2

    def back(self, days: Any) -> Floats:
        """Return the true times of its readings."""
        return self.middle + 2 * (days - self.middle) / (1 + np.sqrt(1 + 2 * self.rate * (days - self.middle)))


@dataclass(frozen=True, eq=False)
class Correction:
    """The way from a user's geocentric times, which are on ``scale``, to barycentric ones.

    Epochs come back on another scale than the data's. So the scale of any time tells whether it is still to be
    corrected, and a fit can be called with the data's times and with its own epochs alike. If the data were converted
    by a join, the correction ``is_done`` for those, and is left only for the times of the files that went in.
    """

    position: Position
    scale: str
    observatory: Any = None
    is_done: bool = False

    @property
    def barycentric_scale(self) -> str:
        """The scale of the corrected times."""
        return "tcb" if self.scale == "tdb" else "tdb"

    def forward(self, times: Time) -> Time:
        """Refer times to the barycentre, unless they are on its scale already."""
        if times.scale == self.barycentric_scale:
            return times
        site = self.observatory if times.location is None else None
        return referred(times, "geocentric", "barycentric", self.position, self.barycentric_scale, site)

    def back(self, times: Time) -> Time:
        """Return the times at which the observer saw what reached the barycentre at these."""
        return referred(times, "barycentric", "geocentric", self.position, self.scale, self.observatory)


@dataclass(frozen=True, eq=False)
class Frame:
    """How the user gave times and values. Units are None for bare numbers; bare times are days.

    ``reference`` is where the axis of the data, and so every epoch, is referred to. With a ``correction`` that is the
    barycentre, though the user's times are geocentric. With a ``drift``, the axis is that clock.
    """

    origin: Time | None = None
    time_unit: Any = None
    value_unit: Any = None
    in_magnitudes: bool = True
    drift: Drift | None = None
    is_velocity: bool = False
    reference: str | None = None
    correction: Correction | None = None
    is_in_solar_system: bool = False

    @property
    def time_system(self) -> str:
        """The name of the system that epochs are in, such as ``BJD (TDB)``."""
        if self.origin is None:
            return "as given" + f", {self.reference}" * bool(self.reference)
        return system_label(self.reference, self.origin.scale)

    @property
    def is_corrected(self) -> bool:
        """Whether the data's own times are geocentric, and have been corrected."""
        return self.correction is not None and not self.correction.is_done

    @property
    def time_meta(self) -> dict[str, Any]:
        """What the ``meta`` of a table of epochs says of their system."""
        return {"time_reference": self.reference, "time_system": self.time_system}

    @property
    def time_label(self) -> str:
        """The label of an axis of modified Julian dates, or of the times as given."""
        if self.origin is None:
            return f"Time ({self.time_unit or 'd'})"
        return system_label(self.reference, self.origin.scale, modified=True)

    @property
    def y_kind(self) -> str:
        """What the values are: one of `Y_KINDS`."""
        return "velocity" if self.is_velocity else "mag" if self.in_magnitudes else "flux"

    @property
    def days_per_unit(self) -> float:
        """The length of the user's unit of time."""
        if self.time_unit is None:
            return 1.0
        if not self.time_unit.is_equivalent(u.day):
            raise ValueError(f"t is in {self.time_unit}, which is no unit of time. Give it one, or none for days.")
        return float(self.time_unit.to(u.day))

    @property
    def magnitudes_per_unit(self) -> float:
        """The size of the values' unit, where they are magnitudes."""
        return 1.0 if self.value_unit is None else float(difference_unit(self.value_unit).to(u.mag))

    def to_days(self, times: Any) -> Floats:
        """Put times on the axis of the data."""
        times = as_times(times)
        if isinstance(times, Time) != (self.origin is not None):
            wanted = "numbers or a Quantity" if self.origin is None else "an astropy Time"
            raise TypeError(f"The data's times were {wanted}, so these must be too.")
        times = self.correction.forward(times) if self.correction else times
        days = self.span_to_days(times, "times") if self.origin is None else days_since(self.origin, times)
        return np.asarray(self.drift.forward(days)) if self.drift else days

    def span_to_days(self, span: Any, name: str) -> Floats:
        """Convert a length of time. A bare number is days, and is refused beside times in another unit."""
        span = as_times(span)
        if getattr(span, "unit", None) in (None, u.dimensionless_unscaled):
            if self.days_per_unit != 1:
                raise ValueError(f"{name} has no unit, but the times are in {self.time_unit}. Give it a unit.")
            return np.asarray(span, float)
        if not span.unit.is_equivalent(u.day):
            raise ValueError(f"{name} is in {span.unit}, which is no unit of time. Give a time, such as 0.5 * u.day.")
        return np.asarray(u.Quantity(span, dtype=float).to_value(u.day))

    def span(self, days: Any) -> MaybeQuantity:
        """Express a length of time in the user's unit."""
        return days if self.time_unit is None else days / self.days_per_unit * self.time_unit

    def instant(self, days: Any) -> Any:
        """Express a point on the data's axis in the form that the user's times had."""
        days = self.drift.back(days) if self.drift else days
        if self.origin is None:
            return self.span(days)
        with offline(self.origin, Time(self.origin.jd + np.asarray(days), format="jd", scale="tai")):
            return self.origin + TimeDelta(days, format="jd")

    def observed(self, days: Any) -> Any:
        """Express the times of data points as the user has them, without any correction."""
        return self.correction.back(self.instant(days)) if self.correction and self.is_corrected else self.instant(days)

    def format(self, value: Any, error: MaybeQuantity) -> str:
        """Write a measurement, and name the system of time if it is an epoch."""
        if not isinstance(value, Time):
            return format_measurement(value, error)
        name, note = system_name(self.reference, value.scale)
        return f"{name} {format_measurement(value.jd, error.to_value(u.day))} ({note})"

    def level(self, value: Any) -> MaybeQuantity:
        """Attach the unit of the values."""
        return value if self.value_unit is None else value * self.value_unit

    def difference(self, value: Any) -> MaybeQuantity:
        """Attach the unit of a difference of values."""
        return value if self.value_unit is None else value * difference_unit(self.value_unit)

    def rate(self, value: Any) -> MaybeQuantity:
        """Attach the unit of a change of the values in a day."""
        return value if self.value_unit is None else self.difference(value) / u.day

    def angle(self, radians: Any) -> MaybeQuantity:
        """Attach radians, where the user works with units."""
        return radians if self.time_unit is None and self.value_unit is None else radians * u.rad


def format_measurement(value: MaybeQuantity, error: MaybeQuantity, *, bare_unit: str = "") -> str:
    """Write a value to the digits that its error supports, with two digits of the error."""
    unit = str(getattr(value, "unit", bare_unit))
    number, sigma = (float(np.asarray(x)) for x in (value, error))
    if math.isfinite(number) and 0 < sigma < math.inf:
        sigma_shown = max(sigma, abs(number) * 1e-15)
        decimals = 1 - math.floor(math.log10(float(f"{sigma_shown:.1e}")))
        text = " +/- ".join(f"{round(x, decimals):.{max(decimals, 0)}f}" for x in (number, sigma))
    else:
        text = f"{number:.8g}" if math.isfinite(number) else "not measured"
    return f"{text} {unit}".strip() if math.isfinite(number) else text
