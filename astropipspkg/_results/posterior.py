"""The posterior of the period, by sampling."""

from collections.abc import Callable

import numpy as np
from astropy.table import QTable

from astropipspkg._data.observations import Observations
from astropipspkg._sampling import sample
from astropipspkg._search.solution import Solution
from astropipspkg._typing import Floats

_WALKERS = 16


def marginal_curve(data: Observations, solution: Solution) -> Callable[[float], tuple[float, float, int]]:
    """Return a function of frequency that refits each band's offset and the shared shape.

    It gives chi-square, the log determinant of the normal matrix, and the degrees of freedom.
    """
    models = solution.models
    days, values, root = data.days, data.y - solution.trend, np.sqrt(solution.weights)
    members = [np.flatnonzero(data.band == band) for band in range(len(models))]
    cycle = np.arange(64) / 64
    gains = [np.std(model.template.evaluate(cycle, model.parameters)) or 1 for model in models]
    is_level = np.array([kind in ("level", "difference") for kind in models[0].template.parameters.values()])

    def chi2_and_volume(frequency: float) -> tuple[float, float, int]:
        residuals, columns = np.empty(len(data)), np.empty((len(data), is_level.size))
        for rows, model, gain in zip(members, models, gains, strict=True):
            phase = (days[rows] - model.reference) * frequency % 1
            residuals[rows] = values[rows] - model.template.evaluate(phase, model.parameters)
            columns[rows] = model.template.jacobian(phase, model.parameters) * np.where(is_level, gain, 1)
        design = np.hstack([data.band_columns, columns]) * root[:, None]
        design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        strength, directions = np.linalg.eigh(design.T @ design)
        real = strength > 1e-10
        explained = np.sum(((residuals * root) @ design @ directions[:, real]) ** 2 / strength[real])
        return np.sum((residuals * root) ** 2) - explained, np.log(strength[real]).sum(), len(data) - real.sum()

    return chi2_and_volume


def sample_posterior(data: Observations, solution: Solution, n_steps: int, seed: int) -> QTable:
    """Sample the frequency and the scale of the noise, with the shape integrated out."""
    peak, chi2_and_volume = solution.peaks[0], marginal_curve(data, solution)

    def log_probability(walkers: Floats) -> Floats:
        chi2, volume, freedom = np.transpose([chi2_and_volume(peak.frequency + peak.error * x) for x in walkers[:, 0]])
        value = (-0.5 * (chi2 * np.exp(-2 * walkers[:, 1]) + volume) - freedom * walkers[:, 1]) / solution.excess
        return np.where(np.abs(walkers[:, 0]) * peak.error * data.timespan < 0.5, value, -np.inf)

    rng = np.random.default_rng(seed)
    chi2, _, freedom = chi2_and_volume(peak.frequency)
    spread = min(1, 0.1 / (peak.error * data.timespan)), freedom**-0.5
    start = rng.normal([0, 0.5 * np.log(max(chi2, 1e-300) / freedom)], spread, (_WALKERS, 2))
    chain = sample(log_probability, start, n_steps, rng)
    return QTable(
        {
            "period": data.frame.span(1 / (peak.frequency + peak.error * chain.samples[:, 0])),
            "noise_scale": np.exp(chain.samples[:, 1]),
        },
        meta={"autocorrelation_time": chain.autocorrelation_time, "converged": chain.converged},
    )
