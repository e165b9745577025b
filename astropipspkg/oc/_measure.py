"""Measure O-C from light curves, season by season."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.timeseries import TimeSeries

from astropipspkg._data.arguments import in_days
from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import in_order, prepare
from astropipspkg._model.evidence import Signal
from astropipspkg._model.noise import Noise
from astropipspkg._model.residuals import correlation_length, outlier_trust
from astropipspkg._model.signal import WHOLE_HARMONICS, Basis
from astropipspkg._periodogram.common import PeriodogramBase
from astropipspkg._periodogram.shortcut import periodogram_of
from astropipspkg._results.fit import LightCurveFit
from astropipspkg._results.period import PeriodResult
from astropipspkg._search.fit import band_models, fit_signal
from astropipspkg._search.solution import Model
from astropipspkg._search.template.nonlinear import TemplateFit
from astropipspkg._typing import Floats, Integers
from astropipspkg.exceptions import ResultWarning, _collected, _warn
from astropipspkg.flags import Flag
from astropipspkg.io import as_lightcurve, join_lightcurves
from astropipspkg.templates import Fourier, Template
from astropipspkg.templates._custom import as_template

_FEWEST_POINTS = 8
_WIDEST_GAP = 0.35
_SHIFTS = 400


def _split(data: Observations, period: float, seasons: Any) -> Integers:
    """Return the number of the season of each point."""
    days = data.days
    if isinstance(seasons, Time) or np.ndim(seasons) == 1:
        return np.searchsorted(np.sort(np.atleast_1d(data.frame.to_days(seasons))), days, side="right")
    if seasons is not None:
        return ((days - days.min()) // in_days(seasons, "seasons")).astype(np.int64)
    ordered = np.sort(days)
    breaks = np.flatnonzero(np.diff(ordered) > max(45, 3 * period)) + 1
    longest = (
        max(400, 10 * period)
        if breaks.size
        else max(min(365.25, data.timespan / min(10, np.bincount(data.band).max() / 20 + 1)), 2 * period)
    )
    starts = [np.linspace(run[0], run[-1], 2 + int(np.ptp(run) / longest))[:-1] for run in np.split(ordered, breaks)]
    return np.searchsorted(np.concatenate(starts), days, side="right")


def _largest_gap(phase: Floats) -> float:
    ordered = np.sort(phase % 1)
    return float(np.diff(ordered, append=ordered[0] + 1).max())


def _fit_shape(data: Observations, frequency: float, template: Template) -> Model:
    """Fit one band at a fixed frequency."""
    if isinstance(template, Fourier):
        curve = in_order(data)[0]
        basis = Basis(template.nterms or WHOLE_HARMONICS, fixed_order=template.nterms is not None)
        series = fit_signal(curve, Noise.white(curve), Signal(basis, frequency, (frequency, frequency)))
        return band_models(curve, series, 0.0)[0]
    weights, oriented = (
        prepare(data, spare_dips=True).weights,
        template._adapted(data),
    )
    fit = TemplateFit.start(oriented, data.days, data.y, weights, frequency, np.empty((len(data), 0)))
    fit.improve(weights, (frequency, frequency))
    return fit.model(np.zeros((fit.values.size + 1,) * 2))


@dataclass(frozen=True)
class _Shift:
    """The delay of one season in cycles, with each point's magnitude offset."""

    rows: Integers
    cycles: float
    error: float
    middle: float
    offsets: Floats
    doubtful: bool


def _measure_shift(data: Observations, rows: Integers, shapes: dict[int, Model]) -> _Shift | None:
    """Fit the shift, and an offset for each band of each instrument; None if the points are too few."""
    rows = rows[np.isin(data.band[rows], list(shapes))]
    days, y, band = data.days[rows], data.y[rows], data.band[rows]
    group = np.unique(
        band + len(data.band_names) * (0 if data.instrument is None else data.instrument[rows]), return_inverse=True
    )[1]
    freedom = rows.size - np.unique(group).size - 1
    if freedom < 2:
        return None
    phase = next(iter(shapes.values())).frequency * days

    def left(shift: float, weights: Floats) -> tuple[Floats, Floats]:
        difference = y.copy()
        for index in np.unique(band):
            difference[band == index] -= shapes[index](days[band == index] - shift / shapes[index].frequency)
        offsets = (np.bincount(group, weights * difference) / np.bincount(group, weights))[group]
        return difference - offsets, offsets

    typical = np.array([np.median(data.dy[data.band == index]) for index in range(len(data.band_names))])[band]
    quoted = 1 / (data.dy[rows] ** 2 + 0.25 * typical**2)
    trials = np.linspace(-0.5, 0.5, _SHIFTS if rows.size < 500 else _SHIFTS // 4, endpoint=False)
    misfit = np.array([np.sum(np.sqrt(1 + quoted * left(shift, quoted)[0] ** 2)) for shift in trials])
    shift, weights = float(trials[misfit.argmin()]), quoted
    for _ in range(6):
        residuals, offsets = left(shift, weights)
        scaled = residuals * np.sqrt(quoted)
        weights = quoted * outlier_trust(
            phase, scaled / (1.48 * np.median(np.abs(scaled)) * np.sqrt(1 + 20 / freedom) + 1e-12)
        )
        slope = (left(shift + 1e-4, weights)[0] - left(shift - 1e-4, weights)[0]) / 2e-4
        information = max(float(np.sum(weights * slope**2)), 1e-300)
        shift -= float(np.clip(np.sum(weights * slope * residuals) / information, -0.01, 0.01))

    residuals, offsets = left(shift, weights)
    chi2 = max(float(np.sum(weights * residuals**2)), 1e-300)
    # Real curves differ most from the template where they are steepest, which is where the shift is measured.
    variance = max(chi2 / freedom, np.sum((weights * slope * residuals) ** 2) / information * rows.size / freedom)
    error = min(np.sqrt(variance * correlation_length(days, weights * slope * residuals)[0] / information), 0.29)
    distance = np.abs((trials - shift + 0.5) % 1 - 0.5)
    rival = trials[np.where(distance > max(5 * error, 0.05), misfit, np.inf).argmin()]
    ambiguous = np.sum(weights * left(rival, weights)[0] ** 2) < chi2 * (1 + 6 / freedom)
    doubtful = bool(ambiguous or rows.size < _FEWEST_POINTS or _largest_gap(phase) > _WIDEST_GAP)
    return _Shift(
        rows, shift, float(error), float(np.average(days, weights=weights * slope**2 + 1e-300)), offsets, doubtful
    )


def _unwrapped(shifts: list[_Shift]) -> Floats:
    """Add whole cycles so that each season continues the run of the sound ones before it."""
    cycles, sound = np.array([shift.cycles for shift in shifts]), list[int]()
    for index, shift in enumerate(shifts):
        expected = cycles[sound[-1]] if sound else cycles[0]
        if len(sound) > 1:
            earlier, last = shifts[sound[-2]], shifts[sound[-1]]
            change, noise = cycles[sound[-1]] - cycles[sound[-2]], np.hypot(earlier.error, last.error)
            reach = (shift.middle - last.middle) / max(last.middle - earlier.middle, 1e-9)
            expected += change * reach * change**2 / (change**2 + (3 * noise * max(reach, 1)) ** 2 + 1e-300)
        cycles[index] += np.rint(expected - cycles[index])
        sound += [index] * (not shift.doubtful)
    return cycles


def _given_shapes(data: Observations, fits: list[LightCurveFit], frequency: float) -> dict[int, Model]:
    """Put the user's fits on the axis of the data, each for its own band."""
    shapes: dict[int, Model] = {}
    for fit in fits:
        if fit._data.frame.in_magnitudes != data.frame.in_magnitudes or (fit._data.frame.origin is None):
            raise ValueError("A fit as the template must come from a TimeSeries, and be in magnitudes if the data are.")
        model = replace(fit._model, frequency=frequency, reference=float(data.frame.to_days(fit.reference_time)))
        alone = len(data.band_names) == len(fits) == 1 and None in (fit.band, data.band_names[0])
        shapes |= {index: model for index, name in enumerate(data.band_names) if alone or name == fit.band}
    if not shapes:
        raise ValueError(f"The template is in the band {fits[0].band}, but the data are in {data.band_names}.")
    return shapes


def _own_shapes(data: Observations, seasons: list[Integers], frequency: float, template: Template) -> dict[int, Model]:
    """Fit the best season of the richest band, then refit every band with the seasons brought into line."""
    main = int(np.bincount(data.band).argmax())
    own = [rows[data.band[rows] == main] for rows in seasons]
    best = max(
        (rows for rows in own if rows.size),
        key=lambda rows: rows.size * (1 - _largest_gap(data.days[rows] * frequency)) ** 4,
    )
    needed = max(_FEWEST_POINTS, len(template.parameters) + 3)
    if best.size < needed:
        raise ValueError(
            f"No season has the {needed} points in one band that a template needs. Make the seasons longer."
        )
    shapes = {main: _fit_shape(data.select(best), frequency, template)}
    for _ in range(2):
        t, y, used = data.t.copy(), data.y.copy(), np.zeros(len(data), bool)
        for rows in seasons:
            if (shift := _measure_shift(data, rows, shapes)) and (not shift.doubtful or best[0] in rows):
                t[rows] -= shift.cycles / frequency
                y[shift.rows] -= shift.offsets
                used[rows] = True
        aligned, members = (
            replace(data, t=t, y=y),
            (np.flatnonzero(used & (data.band == b)) for b in range(len(data.band_names))),
        )
        shapes = {
            b: _fit_shape(aligned.select(rows), frequency, template)
            for b, rows in enumerate(members)
            if rows.size >= needed and np.ptp(y[rows]) > 0
        }
    return shapes


def _search_near(periodogram: PeriodogramBase, period: float, template: Any) -> PeriodResult | None:
    """Search around a period that was given; None where the data or the template allow no search."""
    reach = min(max(0.01, 3 * period / periodogram._data.timespan), 0.3)
    limits = {"minimum_period": period / (1 + reach) * u.day, "maximum_period": period / (1 - reach) * u.day}
    try:
        with _collected():
            return periodogram.find_period(template=template, **limits)
    except ValueError:
        return None


def _cycle_count_flags(search: PeriodResult | None, period: float, middles: Floats) -> list[Flag]:
    """Warn unless the data bear the period out well enough for the cycles between seasons to be counted."""
    if search is None:
        return []
    if Flag.NOT_SIGNIFICANT in search.flags:
        _warn(f"The data show no significant signal near {period:.7g} d. Check the period.", ResultWarning)
        return [Flag.NOT_SIGNIFICANT]
    best, step = search.period.to_value(u.day), np.median(np.diff(middles)) if middles.size > 1 else 0
    if abs(1 / best - 1 / period) * step > 0.4 and search.probability > 0.9:
        _warn(
            f"The data favour a period of {best:.8g} d, so with {period:.8g} d the cycles between seasons may be "
            "miscounted. Give a better period.",
            ResultWarning,
        )
        return [Flag.AMBIGUOUS_CYCLE_COUNT]
    return []


def measure_oc(
    timeseries: Any,
    *,
    period: Any = None,
    epoch: Time | None = None,
    seasons: Any = None,
    template: Any = None,
    coordinates: Any = None,
) -> TimeSeries:
    """Measure how early or late a star is in each season, by fitting the shift of a template.

    Each band has its own template, and each band and instrument its own offset in each season. Shifts past half a
    cycle are unwrapped, as long as they change by less than that from one season to the next.

    Parameters
    ----------
    timeseries : TimeSeries or list of TimeSeries
        The light curve. Several data sets are joined by `~astropipspkg.io.join_lightcurves`.
    period : float or Quantity, optional
        The period of the calculated times; a bare number is days. By default the best one of the data.
    epoch : Time, optional
        Their cycle zero. By default the template's maximum light, or its minimum if it is a curve of dips.
    seasons : float, Quantity or Time, optional
        Their length, or the times between them. By default the data are split at gaps of 45 days, and into about a
        year at most; data without such gaps, into about ten parts.
    template : Template, callable, LightCurveFit or PeriodResult, optional
        A kind of shape, as in ``find_period``, by default a Fourier series: it is fitted to the best season, and then
        refitted to all with their shifts taken out. A fit or a result is used as it is.
    coordinates : SkyCoord, optional
        The star's position, to convert mixed time systems.

    Returns
    -------
    TimeSeries
        A row for each season: the observed ``time`` of one event in its middle, ``oc`` and ``oc_err`` in days,
        ``cycle``, ``n_points`` and ``flags``. ``meta`` has the ``period`` and the ``epoch``.

    Examples
    --------
    >>> from astropipspkg import oc, simulate
    >>> star = simulate.from_model(simulate.rrab_shape, 0.5668, n_points=200, snr=20, seed=1)
    >>> bool(abs(oc.measure_oc(star, period=0.5668)["oc"].value).max() < 0.002)
    True
    """
    parts = timeseries if isinstance(timeseries, list | tuple) else [timeseries]
    lightcurve = join_lightcurves([as_lightcurve(part) for part in parts], coordinates=coordinates)
    periodogram = periodogram_of(lightcurve)
    fits = (
        list(template.fits.values())
        if isinstance(template, PeriodResult)
        else [template] * isinstance(template, LightCurveFit)
    )
    search = periodogram.find_period(template=template) if period is None and not fits else None
    if period is None:
        period = (search or fits[0]).period
    data, period = periodogram._measurements, in_days(period, "period")
    data.require_variation()
    data.require_resolution(1 / period)
    label = _split(data, period, seasons)
    groups = [np.flatnonzero(label == number) for number in np.unique(label)]
    shapes = (
        _given_shapes(data, fits, 1 / period)
        if fits
        else _own_shapes(data, groups, 1 / period, as_template(Fourier if template is None else template))
    )

    shifts = [shift for rows in groups if (shift := _measure_shift(data, rows, shapes))]
    if not shifts:
        raise ValueError("No season has the four points that a shift needs. Make the seasons longer.")
    if unused := len(data) - sum(shift.rows.size for shift in shifts):
        _warn(f"Left out {unused} of {len(data)} points, in seasons or bands with too few to fit.")
    main = max(shapes, key=lambda band: np.sum(data.band == band))
    event = shapes[main].reference + LightCurveFit(data, shapes[main])._zero_phase * period
    zero = event if epoch is None else float(data.frame.to_days(epoch))

    delay = _unwrapped(shifts) + (event - zero) / period
    middle = np.array([shift.middle for shift in shifts])
    flags = set(search._inherited_flags if search else ())
    search = search or _search_near(periodogram, period, fits[0].template if fits else template)
    flags.update(_cycle_count_flags(search, period, middle))
    delay -= np.rint(delay[np.abs(middle - zero).argmin()])
    cycle = np.rint((middle - zero) / period - delay).astype(np.int64)
    columns = {
        "oc": delay * period * u.day,
        "oc_err": [shift.error * period for shift in shifts] * u.day,
        "cycle": cycle,
        "n_points": [shift.rows.size for shift in shifts],
        "flags": [" ".join(sorted(flags) + [Flag.POOR_COVERAGE] * shift.doubtful) for shift in shifts],
    }
    meta = {key: lightcurve.meta[key] for key in ("name", "ra", "dec", "time_reference") if key in lightcurve.meta}
    meta |= {"period": period * u.day, "epoch": data.frame.instant(zero)}
    return TimeSeries(time=data.frame.instant(zero + (cycle + delay) * period), data=columns, meta=meta)
