"""The posterior of the period, by sampling."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from astropy.table import QTable

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import in_order
from astropipspkg._model.evidence import regress
from astropipspkg._sampling import sample
from astropipspkg._search.solution import Inference, Solution
from astropipspkg._typing import Floats

_WALKERS = 16
_REACH, _NODES = 8, 65  # The evidence is tabulated over so many errors each way.


def _tabulated_evidence(
    data: Observations, inference: Inference, frequency: float, error: float
) -> Callable[[float], tuple[float, float, int]]:
    """Express the default recipe's evidence across its peak as the chi-square that would give it."""
    curve, noise, signal = in_order(data)[0], inference.described[0], inference.signal
    grid = frequency + min(_REACH * error, frequency / 2) * np.linspace(-1, 1, _NODES)

    def log_evidence(trial: float) -> float:
        if signal is not None:
            return regress(curve, noise, replace(signal, frequency=trial)).log_evidence
        assert noise.oscillators is not None
        parameters = noise.parameters.copy()
        parameters[noise.oscillators.start + 2] = np.log(trial)
        return regress(curve, replace(noise, parameters=parameters)).log_evidence

    heights = np.array([log_evidence(trial) for trial in grid.tolist()])
    chi2 = curve.freedom * np.exp(2 * (heights.max() - heights) / curve.freedom)
    return lambda trial: (float(np.interp(trial, grid, chi2, np.inf, np.inf)), 0.0, curve.freedom)


def marginal_curve(data: Observations, solution: Solution) -> Callable[[float], tuple[float, float, int]]:
    """Return a function of frequency that refits each band's offset and the shared shape.

    It gives chi-square, the log determinant of the normal matrix, and the degrees of freedom.
    """
    if solution.inference is not None:
        return _tabulated_evidence(data, solution.inference, solution.peaks[0].frequency, solution.peaks[0].error)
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

    reach = 0.5 / (peak.error * data.timespan) if solution.inference is None else _REACH

    def log_probability(walkers: Floats) -> Floats:
        chi2, volume, freedom = np.transpose([chi2_and_volume(peak.frequency + peak.error * x) for x in walkers[:, 0]])
        value = (-0.5 * (chi2 * np.exp(-2 * walkers[:, 1]) + volume) - freedom * walkers[:, 1]) / solution.excess
        return np.where(np.abs(walkers[:, 0]) < reach, value, -np.inf)

    rng = np.random.default_rng(seed)
    chi2, _, freedom = chi2_and_volume(peak.frequency)
    spread = min(1, reach / 5), freedom**-0.5
    start = rng.normal([0, 0.5 * np.log(max(chi2, 1e-300) / freedom)], spread, (_WALKERS, 2))
    chain = sample(log_probability, start, n_steps, rng)
    return QTable(
        {
            "period": data.frame.span(1 / (peak.frequency + peak.error * chain.samples[:, 0])),
            "noise_scale": np.exp(chain.samples[:, 1]),
        },
        meta={"autocorrelation_time": chain.autocorrelation_time, "converged": chain.converged},
    )
