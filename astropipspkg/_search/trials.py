"""The marginal likelihood of each trial frequency: over the shape, its order, the noise and the bands' amplitudes."""

from dataclasses import dataclass, fields

import numpy as np

from astropipspkg._kernels.fourier import harmonic_columns
from astropipspkg._model.curve import AMPLITUDE_SCATTER, Curve
from astropipspkg._search.regression import NOISE_TO_SIGNAL, Normal, falling_ridge, log_sum
from astropipspkg._search.shapes import log_shape_evidence
from astropipspkg._typing import Floats

_TAILS = 6.0  # Degrees of freedom of the Student distribution of the noise.
_SHAPE_SHARE = 0.7  # The prior probability of a familiar shape, against a free series.
_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Trials:
    """Fits at several frequencies; every array has a row for each.

    ``gain`` is the amplitude of each band, and ``weights`` those of the points with the outliers played down.
    """

    frequency: Floats
    log_evidence: Floats
    width: Floats
    amplitudes: Floats
    gain: Floats
    weights: Floats
    residuals: Floats

    def __len__(self) -> int:
        return self.frequency.size

    def __getitem__(self, rows: np.ndarray) -> "Trials":
        return Trials(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["Trials"]) -> "Trials":
        """Put batches together."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def log_posterior(self) -> Floats:
        """The evidence integrated over each peak, under a prior that is flat in the logarithm of the period."""
        return self.log_evidence + np.log(self.width / self.frequency)


def weigh(curve: Curve, frequency: Floats, nterms: int, limits: tuple[float, float], *, fixed_order: bool) -> Trials:
    """Fit each frequency, letting it climb its peak within ``limits``."""
    batch = max(1, _BATCH_NUMBERS // (curve.t.size * (2 * nterms + curve.baseline.shape[1])))
    starts = range(0, frequency.size, batch)
    return Trials.joined([_weigh(curve, frequency[i : i + batch], nterms, limits, fixed_order) for i in starts])


def _weigh(curve: Curve, frequency: Floats, nterms: int, limits: tuple[float, float], fixed_order: bool) -> Trials:
    elapsed = curve.t - np.average(curve.t, weights=curve.weights)
    rate, members = 2 * np.pi * np.arange(1, nterms + 1), curve.baseline[:, : curve.n_bands]
    # Narrow eclipses have harmonics that hardly fall.
    ridges = NOISE_TO_SIGNAL[:, None] * falling_ridge(nterms, 1 if curve.skewness > 2 else 3)
    trust, gain = np.ones((frequency.size, curve.t.size)), np.ones((frequency.size, curve.n_bands))
    log_penalty = np.zeros(frequency.size)

    for remaining in (2, 1, 0):
        columns = harmonic_columns(frequency[:, None] * elapsed, nterms)
        if curve.n_bands > 1:
            columns *= gain[:, curve.band, None]
        weights = curve.weights * trust
        normal = Normal.of(columns, curve.y, weights, curve.baseline)
        if remaining != 1:
            by_order = normal.log_evidence(ridges)[..., 2::2]
            best_ridge = by_order[..., -1].argmax(axis=1)
        posterior = normal.solve(ridges[best_ridge])
        derivative = np.stack([rate * posterior.mean[:, 1::2], -rate * posterior.mean[:, ::2]], axis=-1)
        both = columns @ np.stack([posterior.mean, derivative.reshape(posterior.mean.shape)], axis=-1)
        signal, lever = both[..., 0], both[..., 1] * elapsed
        residuals = curve.y - signal - posterior.offsets @ curve.baseline.T

        # The frequency is one more linear term, less what the others can mimic of it.
        pull = weights * lever
        on_baseline = (pull @ curve.baseline)[:, None, :]
        on_columns = pull[:, None, :] @ columns - on_baseline @ normal.baseline_response[..., :-1]
        mimicked = on_baseline @ normal.baseline_covariance @ on_baseline.mT
        mimicked += on_columns @ posterior.covariance @ on_columns.mT
        information = np.sum(pull * lever, axis=1) - mimicked[:, 0, 0] + posterior.variance * (2 * curve.timespan) ** 2
        if not remaining:
            break
        step = np.sum(pull * residuals, axis=1) / information
        frequency = np.clip(frequency + np.clip(step, -0.1 / curve.timespan, 0.1 / curve.timespan), *limits)

        variance = posterior.variance[:, None]
        trust = (_TAILS + 1) / (_TAILS + curve.weights * residuals**2 / variance + min(2 * nterms / curve.freedom, 0.5))
        log_penalty = 0.5 * _TAILS * np.sum(np.log(trust) - trust + 1, axis=1)
        if curve.n_bands > 1:
            level = (weights * signal) @ members / (weights @ members)
            unit = (signal - level[:, curve.band]) / gain[:, curve.band]
            known, prior = (weights * unit**2) @ members / variance, AMPLITUDE_SCATTER**-2
            change = (weights * unit * residuals) @ members / variance - prior * (gain - 1)
            gain = np.maximum(gain + change / (known + prior), 0.05)
            gain /= gain.mean(axis=1, keepdims=True)
            occam = np.log1p(known / prior).sum(axis=1) * (1 - 1 / curve.n_bands)
            log_penalty -= 0.5 * (prior * np.sum((gain - 1) ** 2, axis=1) + occam)

    if fixed_order:
        log_evidence = log_sum(by_order[..., -1])
    else:
        free = log_sum(by_order, (1, 2)) - np.log(nterms)
        # The shapes are tried at the best ridge alone, and take the same spread over ridges as the free series.
        spread = log_sum(by_order[..., -1]) - by_order[..., -1].max(axis=1)
        familiar = log_shape_evidence(normal, NOISE_TO_SIGNAL[best_ridge]) + spread
        log_evidence = np.logaddexp(free + np.log1p(-_SHAPE_SHARE), familiar + np.log(_SHAPE_SHARE))
    width = np.sqrt(posterior.variance / information)
    return Trials(frequency, log_evidence + log_penalty, width, posterior.amplitudes, gain, weights, residuals)
