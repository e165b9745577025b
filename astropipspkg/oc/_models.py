"""Ephemerides as functions of the cycle, in days, and their least-squares fits."""

from dataclasses import dataclass

import numpy as np

from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.least_squares import pseudo_inverse
from astropipspkg._model.residuals import correlation_length
from astropipspkg._search.peaks import highest_peaks
from astropipspkg._typing import Floats

ORBIT_PARAMETERS = 5
_MOST_ECCENTRIC = 0.95


def _orbit_columns(cycle: Floats, frequency: float, eccentricity: float, periastron: float) -> Floats:
    """Return the light-travel time per ``A cos(omega)`` and per ``A sin(omega)``; the arguments are in cycles."""
    mean = 2 * np.pi * ((frequency * (cycle - periastron)) % 1)
    anomaly = mean + 0.85 * eccentricity * np.sign(np.sin(mean))
    for _ in range(8):
        anomaly -= (anomaly - eccentricity * np.sin(anomaly) - mean) / (1 - eccentricity * np.cos(anomaly))
    return np.column_stack([np.sqrt(1 - eccentricity**2) * np.sin(anomaly), np.cos(anomaly) - eccentricity])


@dataclass(frozen=True, eq=False)
class TimingModel:
    """Polynomial coefficients from the constant up, then any orbit.

    An orbit is its amplitude, argument of periastron, frequency, eccentricity and cycle of periastron.
    """

    degree: int
    values: Floats
    covariance: Floats
    chi2: float

    @property
    def has_orbit(self) -> bool:
        """Whether there is a light-travel time."""
        return self.values.size > self.degree + 1

    def __call__(self, cycle: Floats, values: Floats | None = None) -> Floats:
        """Return the days from the origin, with the fitted parameters or with others."""
        values = self.values if values is None else values
        days = np.polynomial.polynomial.polyval(cycle, values[: self.degree + 1])
        if self.has_orbit:
            amplitude, angle, *shape = values[self.degree + 1 :]
            days = days + _orbit_columns(cycle, *shape) @ (amplitude * np.array([np.cos(angle), np.sin(angle)]))
        return days

    def jacobian(self, cycle: Floats) -> Floats:
        """Return the derivatives by the parameters."""
        columns = [cycle**power for power in range(self.degree + 1)]
        if self.has_orbit:
            orbit = np.r_[np.zeros(self.degree + 1), self.values[self.degree + 1 :]]
            steps = 1e-6 * np.array([abs(orbit[-5]) + 1e-12, 1, orbit[-3], 1, 1 / orbit[-3]])
            for size, step in zip(steps, np.pad(np.diag(steps), ((0, 0), (self.degree + 1, 0))), strict=True):
                columns.append((self(cycle, orbit + step) - self(cycle, orbit - step)) / (2 * size))
        return np.column_stack(columns)


def _solve(design: Floats, days: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the scaled residuals."""
    weighted = design * np.sqrt(weights)[:, None]
    scale = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    values = np.linalg.lstsq(weighted / scale, days * np.sqrt(weights), rcond=None)[0] / scale
    return values, (days - design @ values) * np.sqrt(weights)


def _fit_orbit(cycle: Floats, days: Floats, weights: Floats, powers: Floats) -> Floats:
    """Search orbits from twice the data's length down to four typical gaps, then refine the best few."""
    from scipy.optimize import least_squares

    span = float(np.ptp(cycle))
    grid = RegularGrid(
        0.5 / span, 0.05 / span, int(20 * np.clip(span / np.mean(np.diff(np.unique(cycle))) / 3, 1, 500))
    )
    power = FourierProblem(cycle, days, weights, powers).power(grid, 1)

    def fit(shape: Floats) -> tuple[Floats, Floats]:
        return _solve(
            np.hstack([powers, _orbit_columns(cycle, shape[0] / span, shape[1], shape[2] * span)]), days, weights
        )

    trials = []
    for turns in grid[highest_peaks(power, 3, 10)] * span:
        starts = [np.array([turns, e, phase / turns]) for e in (0.15, 0.6) for phase in np.arange(-4, 4) / 8]
        start = min(starts, key=lambda shape: np.sum(fit(shape)[1] ** 2))
        trials.append(
            least_squares(lambda x: fit(x)[1], start, bounds=([0.3, 0, -np.inf], [np.inf, _MOST_ECCENTRIC, np.inf]))
        )
    shape = min(trials, key=lambda trial: trial.cost).x
    *polynomial, cosine, sine = fit(shape)[0]
    periastron = (shape[2] * shape[0] + 0.5) % 1 - 0.5
    orbit = [
        np.hypot(cosine, sine),
        np.arctan2(sine, cosine) % (2 * np.pi),
        shape[0] / span,
        shape[1],
        periastron * span / shape[0],
    ]
    return np.array([*polynomial, *orbit])


def fit_model(
    cycle: Floats, days: Floats, weights: Floats, degree: int, orbit: bool, trust_errors: bool
) -> TimingModel:
    """Fit an ephemeris. The covariance grows with the scatter, and with its correlation from timing to timing."""
    powers = np.vander(cycle, degree + 1, increasing=True)
    values, residuals = _solve(powers, days, weights)
    if orbit:  # The polynomial is taken out first, to keep the digits that the orbit lives in.
        values = _fit_orbit(cycle, residuals / np.sqrt(weights), weights, powers) + np.pad(
            values, (0, ORBIT_PARAMETERS)
        )
    model = TimingModel(degree, values, np.empty(0), 0)
    residuals, design = (days - model(cycle)) * np.sqrt(weights), model.jacobian(cycle)
    chi2 = float(np.sum(residuals**2))
    variance = max(chi2 / max(cycle.size - values.size, 1), float(trust_errors))
    sharing, reach = correlation_length(cycle, residuals) if chi2 > 0 else (1, 1)
    variance *= sharing / (1 - min(values.size * (reach - 1) / cycle.size, 0.6))
    return TimingModel(degree, values, pseudo_inverse((design.T * weights) @ design) * variance, chi2)
