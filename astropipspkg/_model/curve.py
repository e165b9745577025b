"""A light curve as the model sees it: bands on one scale, faint side up, and cautious weights."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from astropipspkg._data.bands import ab_minus_vega, wavelength
from astropipspkg._data.frame import APPARENT_MAGNITUDES
from astropipspkg._data.observations import Observations
from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._typing import Floats, Integers

# The scatter of ln(amplitude) between bands that is expected before the data are seen.
AMPLITUDE_SCATTER = 0.2

MODEL_ERROR = 0.1  # No Fourier series follows a real star to better than this share of its scatter.
_E_FOLDS_PER_MAG = 0.4 * np.log(10)
_SURELY_POSITIVE = 2.0  # In standard errors. Nearer to zero, the logarithm of a flux has no usable error.
_LINEAR_RANGE = 0.1  # Over this range of ln(flux), the logarithm departs from a line by about 1% of the range.
_NORMALISED = 0.5  # Bands whose fluxes are all within this of one, in the logarithm, were divided by their levels.
_ERROR_FLOOR = 0.5  # Of the median error: a few tiny quoted errors must not decide the period.


@dataclass(frozen=True, eq=False)
class Curve:
    """``y`` is ``(value - centre[band]) / scale[band]``, and ``dy`` the quoted error on that scale.

    ``baseline`` holds the columns that are fitted beside the periodic signal: each band's offset, then those of
    instruments and any trend.
    For each band, ``magnitudes`` has the size of one unit of ``y`` in magnitudes, and ``wavelengths`` its nanometres;
    both are NaN where unknown. ``levels`` has the magnitude at which ``y`` is zero, up to a constant, or NaN if the
    bands have no common calibration; ``ab_offsets`` would put that on the AB system. Radial velocities have an
    instrument for a band, and the same signal in all. So have the bands of a curve that ``is_pooled``.
    """

    t: Floats
    y: Floats
    dy: Floats
    weights: Floats
    band: Integers
    baseline: Floats
    centre: Floats
    scale: Floats
    magnitudes: Floats
    wavelengths: Floats
    is_velocity: bool = False
    is_pooled: bool = False
    levels: Floats = field(default_factory=lambda: np.full(1, np.nan))
    ab_offsets: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of_values(cls, t: Floats, values: Floats, errors: Floats, unit: float) -> "Curve":
        """Make a curve of plain numbers in one band, whose ``y`` are the values over ``unit``."""
        scale, unknown, weights = np.full(1, unit), np.full(1, np.nan), errors**-2 / np.mean(errors**-2)
        band, ones = np.zeros(t.size, int), np.ones((t.size, 1))
        return cls(t, values / unit, errors / unit, weights, band, ones, 0 * scale, scale, unknown, unknown)

    def with_bands(self, band: Integers) -> "Curve":
        """Divide a curve of one band into several, which differ only in their white noise."""
        names = "centre", "scale", "magnitudes", "wavelengths", "levels", "ab_offsets"
        repeated = {name: getattr(self, name).repeat(band.max() + 1) for name in names}
        return replace(self, band=band, is_pooled=True, **repeated)

    def __setstate__(self, state: dict[str, Any]) -> None:
        unknown = np.full(state["centre"].size, np.nan)  # Earlier releases pickled fewer arrays.
        vars(self).update(dict.fromkeys(("magnitudes", "wavelengths", "levels", "ab_offsets"), unknown) | state)

    @cached_property
    def main_band(self) -> int:
        """The band with the most points."""
        return int(np.bincount(self.band).argmax())

    @cached_property
    def magnitude(self) -> float:
        """The size of one unit of ``y`` in magnitudes of the main band, or NaN."""
        return float(self.magnitudes[self.main_band])

    @cached_property
    def wavelength(self) -> float | None:
        """The nanometres of the main band, if they are known."""
        return float(np.nan_to_num(self.wavelengths[self.main_band])) or None

    @property
    def n_bands(self) -> int:
        """The number of bands."""
        return self.centre.size

    @property
    def has_gains(self) -> bool:
        """Whether the signal's amplitude differs between bands."""
        return self.n_bands > 1 and not (self.is_velocity or self.is_pooled)

    @property
    def freedom(self) -> int:
        """The number of points less the baseline's terms."""
        return self.t.size - self.baseline.shape[1]

    @cached_property
    def timespan(self) -> float:
        """Days from the first point to the last."""
        return float(np.ptp(self.t))

    @cached_property
    def middle(self) -> float:
        """The weighted mean of the times, from which phases count."""
        return float(np.average(self.t, weights=self.weights))

    @cached_property
    def elapsed(self) -> Floats:
        """Days since `middle`."""
        return self.t - self.middle

    @cached_property
    def gaps(self) -> Floats:
        """The step to each time from the one before."""
        return np.diff(self.t, prepend=self.t[0])

    @cached_property
    def short_gap(self) -> float:
        """The step that a tenth of all are below: the shortest timescale on which correlation shows.

        Where many points share their times, noise can be common to those alone, and so far briefer than any step.
        """
        step = float(np.quantile(self.gaps[self.gaps > 0], 0.1))
        return max(step / (10 if np.mean(self.gaps[1:] == 0) > 0.1 else 1), 1e-7 * self.timespan)

    @cached_property
    def quoted_variance(self) -> float:
        """The median of the quoted variances; zero if there are none."""
        return float(np.median(self.dy**2))

    @cached_property
    def quoted(self) -> Floats:
        """The quoted variances over their median, or ones if there are none."""
        return self.dy**2 / self.quoted_variance if self.quoted_variance else np.ones(self.t.size)

    @cached_property
    def wildness(self) -> Floats:
        """A first guess at the inflation of each variance: one, but for lone points far from all the others."""
        return 1 + ((self.y - _tame(self.y, 0.5)) / MODEL_ERROR) ** 2

    def with_trend(self, degree: int) -> "Curve":
        """Add a polynomial to the baseline."""
        elapsed = self.t - self.t.min()
        columns = np.polynomial.legendre.legvander(2 * elapsed / self.timespan - 1, degree)[:, 1:]
        return self.with_columns(columns)

    def with_columns(self, columns: Floats) -> "Curve":
        """Add to the baseline those directions of ``columns`` that it does not have."""
        fresh = columns - self.baseline @ np.linalg.lstsq(self.baseline, columns, rcond=None)[0]
        directions, strength, _ = np.linalg.svd(fresh, full_matrices=False)
        useful = directions[:, strength > 1e-3 * np.sqrt(self.t.size)] * np.sqrt(self.t.size)
        return replace(self, baseline=np.hstack([self.baseline, useful]))

    def off_baseline(self, values: Floats) -> Floats:
        """Subtract the best fit of the baseline."""
        return values - self.baseline @ (self._baseline_fitter @ values)

    @cached_property
    def _baseline_fitter(self) -> Floats:
        weighted = self.baseline.T * self.weights
        return np.linalg.solve(weighted @ self.baseline, weighted)

    def problem(self) -> FourierProblem:
        """Set up the kernel. A trend is subtracted, not refitted at each frequency, which would multiply the cost."""
        return FourierProblem(self.t, self.off_baseline(self.y), self.weights, self.baseline[:, : self.n_bands])


def _tame(values: Floats, reach: float) -> Floats:
    """Pull lone values back to ``reach`` times the range of the rest beyond it. Eclipses have company, and stay."""
    if values.size < 8:
        return values
    ordered, lone = np.sort(values), 1 + values.size // 70
    low, high = ordered[lone], ordered[-1 - lone]
    return np.clip(values, low - reach * (high - low), high + reach * (high - low)) if high > low else values


def as_modelled(data: Observations) -> Observations:
    """Return a light curve in magnitudes, as the prior knows stars; or in flux if it is faint, and its noise is there.

    So a star gets the same answer whichever of the two it comes in.
    """
    if data.frame.is_velocity or not data.has_errors:
        return data
    return _linear_in_flux(data if data.frame.in_magnitudes else _in_magnitudes(data))


def _flux_levels(data: Observations, fluxes: Floats) -> Floats:
    """Turn a flux of each band into a magnitude as catalogues would give it, up to a constant; NaN if normalised."""
    if np.any(fluxes <= 0) or np.all(np.abs(np.log(fluxes)) < _NORMALISED):
        return np.full(fluxes.size, np.nan)
    levels = -np.log(fluxes) / _E_FOLDS_PER_MAG
    if data.frame.value_unit is not None and data.frame.value_unit.is_equivalent(u.Jy):
        levels -= [ab_minus_vega(name) for name in data.band_names]
    return levels - levels.mean() + np.mean(APPARENT_MAGNITUDES)


def _in_magnitudes(data: Observations) -> Observations:
    """Take the logarithm of fluxes that are all well above zero, vary enough for it to matter, and have photon noise.

    Errors that do not grow with the flux mark a faint star, or values that are no fluxes at all.
    """
    if np.any(data.y < _SURELY_POSITIVE * data.dy):
        return data
    brightening = np.log(data.y / data.band_medians)
    if np.ptp(brightening) < _LINEAR_RANGE or np.cov(brightening, np.log(data.dy))[0, 1] < 0.25 * brightening.var():
        return data
    frame = replace(data.frame, in_magnitudes=True, value_unit=None)
    levels = np.nan_to_num(
        _flux_levels(data, np.array([np.median(data.y[data.band == n]) for n in range(len(data.band_names))]))
    )
    return replace(
        data, y=levels[data.band] - brightening / _E_FOLDS_PER_MAG, dy=data.dy / data.y / _E_FOLDS_PER_MAG, frame=frame
    )


def _linear_in_flux(data: Observations) -> Observations:
    """Undo the logarithm for a faint star, whose noise is Gaussian in flux; return any other light curve as it is."""
    if not data.frame.in_magnitudes:
        return data
    rate, level = _E_FOLDS_PER_MAG * data.frame.magnitudes_per_unit, data.band_medians
    dimming = np.clip(rate * (data.y - level), -3, 3)
    noisy = np.median(data.dy) * rate > max(0.05, 0.4 * dimming.std())
    if not noisy or np.cov(dimming, np.log(data.dy))[0, 1] < 0.4 * dimming.var():
        return data
    return replace(data, y=level - np.expm1(-dimming) / rate, dy=data.dy * np.exp(-dimming))


def prepare(data: Observations, *, spare_dips: bool = False) -> Curve:
    """Put the bands on one scale and choose weights that need no model; ``spare_dips`` trusts every faint point."""
    count = len(data.band_names)
    centre, spread, typical_error = np.empty(count), np.empty(count), np.empty(count)
    tamed = np.empty(len(data))
    dy = data.dy if data.has_errors else np.zeros(len(data))
    for band in range(count):
        rows = data.band == band
        tamed[rows] = _tame(data.y[rows], 0.5)
        typical_error[band] = np.median(dy[rows])
        weights = 1 / (dy[rows] ** 2 + typical_error[band] ** 2) if data.has_errors else np.ones(rows.sum())
        centre[band] = np.average(tamed[rows], weights=weights)
        spread[band] = np.sqrt(np.average((tamed[rows] - centre[band]) ** 2, weights=weights))

    sizes = np.bincount(data.band)
    amplitude = _band_amplitudes(data, centre, spread, typical_error, sizes)
    scale = -amplitude if data.frame.y_kind == "flux" else amplitude
    y, dy = (data.y - centre[data.band]) / scale[data.band], dy / amplitude[data.band]
    variance = dy**2 + (_ERROR_FLOOR * typical_error / amplitude)[data.band] ** 2 + MODEL_ERROR**2
    # A band whose scatter is far above the others' is noisy, whatever its errors say.
    variance *= np.maximum((spread / amplitude) ** 2 / (2 + 2 * (typical_error / amplitude) ** 2), 1)[data.band]
    excess = np.minimum((data.y - tamed) / scale[data.band], 0 if spare_dips else np.inf)
    weights = 1 / (variance * (1 + excess**2) ** 2)

    if data.frame.is_velocity:
        magnitudes = levels = np.full(count, np.nan)
    elif data.frame.in_magnitudes:
        magnitudes, levels = amplitude * data.frame.magnitudes_per_unit, centre * data.frame.magnitudes_per_unit
        levels = np.where((levels > APPARENT_MAGNITUDES[0]) & (levels < APPARENT_MAGNITUDES[1]), levels, np.nan)
    else:
        magnitudes = 2.5 / np.log(10) * amplitude / np.where(centre > amplitude, centre, np.nan)
        levels = _flux_levels(data, centre)
    wavelengths = np.array([wavelength(name) or np.nan for name in data.band_names])
    weights /= weights.mean()
    curve = Curve(data.days, y, dy, weights, data.band, data.band_columns, centre, scale, magnitudes, wavelengths)
    curve = replace(curve, levels=levels, ab_offsets=np.array([ab_minus_vega(name) for name in data.band_names]))
    if data.frame.is_velocity:
        return replace(curve, is_velocity=True)
    if data.instrument is None:
        return curve
    _, group = np.unique(data.instrument * count + data.band, return_inverse=True)
    offsets = (group[:, None] == np.arange(group.max() + 1)).astype(float)
    return curve.with_columns(offsets) if 4 * offsets.shape[1] <= len(data) else curve


def in_order(data: Observations, *, spare_dips: bool = False) -> tuple[Curve, Integers]:
    """Prepare a curve whose times are in order, as the model of the noise needs. Return that order too."""
    order = np.argsort(data.t, kind="stable")
    return prepare(data.select(order), spare_dips=spare_dips), order


def _band_amplitudes(data: Observations, centre: Floats, spread: Floats, error: Floats, sizes: Integers) -> Floats:
    """Estimate the rms of the signal in each band; sparse and noisy bands lean on the others."""
    if sizes.size == 1:
        return spread
    if data.frame.is_velocity:
        return np.full(sizes.size, np.sqrt(np.average(spread**2, weights=sizes)))
    measured = spread > 0
    unit = centre if not data.frame.in_magnitudes and np.all(centre > spread) else np.ones(sizes.size)
    wavelengths = [wavelength(name) for name in data.band_names]
    if all(wavelengths):  # Most variables change their temperature, and so vary more in the blue.
        unit = unit * np.maximum(np.array(wavelengths, float), 440) ** -0.8
    variance = np.where(measured, spread**2 * sizes / np.maximum(sizes - 1, 1), 1)
    share = np.clip(1 - error**2 / variance, 0.1, 1)
    logarithm = 0.5 * np.log(variance * share / unit**2)
    precision = measured * 2 * (sizes - 1) * share**2
    pooled = np.average(logarithm, weights=np.minimum(precision, 30))
    prior = AMPLITUDE_SCATTER**-2
    return unit * np.exp((precision * logarithm + prior * pooled) / (precision + prior))
