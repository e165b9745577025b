"""Bayesian linear regression, batched over trial frequencies (Bretthorst 1988).

The baseline has a flat prior, and the scale of the noise a logarithmic one. The periodic terms have Gaussian priors
whose precision, in units of the noise's, is a *ridge* on the diagonal of the normal equations.
"""

from dataclasses import dataclass

import numpy as np

from astropipspkg._typing import Floats

# The noise's variance over that of the first harmonic: the grid that the evidence is averaged over.
NOISE_TO_SIGNAL = np.geomspace(3e-5, 300, 11)


def log_sum(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """Return ``ln(sum(exp(values)))``; scipy's takes ten times as long on small arrays."""
    highest = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - highest).sum(axis=axis)) + highest.squeeze(axis)


def falling_ridge(nterms: int, steepness: float = 3) -> Floats:
    """Return the ridge of each cosine and sine, for harmonics whose variance falls as a power of their number."""
    return np.repeat(np.arange(1.0, nterms + 1) ** steepness, 2)


@dataclass(frozen=True, eq=False)
class Normal:
    """Normal equations with the baseline marginalised. ``moments`` is ``[X y]^T W [X y]`` for each trial."""

    moments: Floats
    baseline_response: Floats
    baseline_covariance: Floats
    log_scale: Floats
    freedom: float

    @classmethod
    def of(cls, columns: Floats, y: Floats, weights: Floats, baseline: Floats) -> "Normal":
        """Reduce ``columns`` (trial, point, term) under ``weights`` (trial, point)."""
        trials, points, size = columns.shape
        known = baseline.shape[1]
        design = np.empty((trials, points, known + size + 1))
        design[..., :known], design[..., known:-1], design[..., -1] = baseline, columns, y
        design *= np.sqrt(weights)[..., None]
        full = design.mT @ design
        covariance = np.linalg.inv(full[:, :known, :known])
        response = covariance @ full[:, :known, known:]
        moments = full[:, known:, known:] - full[:, known:, :known] @ response
        log_scale = 0.5 * (np.log(weights).sum(axis=-1) + np.linalg.slogdet(covariance)[1])
        return cls(moments, response, covariance, log_scale, points - known)

    def log_evidence(self, ridges: Floats, keep: np.ndarray | None = None) -> Floats:
        """Return ln Z by trial, by ridge (rows of ``ridges``), and by the number of leading terms used, from none."""
        moments = self.moments if keep is None else self.moments[:, np.append(keep, -1)[:, None], np.append(keep, -1)]
        size = ridges.shape[-1]
        matrix = np.repeat(moments[:, None], ridges.shape[0], axis=1)
        matrix[..., np.arange(size), np.arange(size)] += ridges
        matrix[..., size, size] *= 2  # Keeps a perfect fit positive definite; this pivot is not used.
        factor = np.linalg.cholesky(matrix)
        steps = np.zeros((2, *factor.shape[:2], size + 1))
        steps[0, ..., 1:] = factor[..., size, :size] ** 2
        steps[1, ..., 1:] = 0.5 * np.log(ridges / np.diagonal(factor, axis1=-2, axis2=-1)[..., :size] ** 2)
        explained, occam = np.cumsum(steps, axis=-1)
        total = moments[:, size, size, None, None]
        chi2 = np.maximum(total - explained, 1e-12 * total)
        return self.log_scale[:, None, None] + occam - 0.5 * self.freedom * np.log(chi2)

    def solve(self, ridge: Floats) -> "Posterior":
        """Find the coefficients under one ridge for each trial."""
        size = ridge.shape[-1]
        covariance = np.linalg.inv(self.moments[:, :size, :size] + ridge[..., None] * np.eye(size))
        projection, total = self.moments[:, :size, -1], self.moments[:, -1, -1]
        mean = (covariance @ projection[..., None])[..., 0]
        chi2 = np.maximum(total - np.sum(mean * projection, axis=-1), 1e-12 * total)
        offsets = self.baseline_response[..., -1] - (self.baseline_response[..., :size] @ mean[..., None])[..., 0]
        return Posterior(mean, covariance, offsets, chi2 / self.freedom)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Coefficients for each trial. ``covariance`` is in units of ``variance``, that of a point of unit weight."""

    mean: Floats
    covariance: Floats
    offsets: Floats
    variance: Floats

    @property
    def amplitudes(self) -> Floats:
        """The amplitude of each harmonic."""
        return np.hypot(self.mean[:, ::2], self.mean[:, 1::2])
