"""The evidence of a signal under one choice of the noise, by Bayesian linear regression (Bretthorst 1988).

With a flat prior on the offsets, Gaussian priors of precision ``R / s^2`` on the other linear terms, and a
logarithmic one on the scale ``s`` of the noise,

    ln Z = (ln det R - ln det(X' C^-1 X + R) - ln det C - nu ln chi2) / 2,

where ``nu`` is the number of points less the offsets, and ``chi2`` includes the penalty of the priors. The frequency
and the amplitude of each band are made linear about the last fit, so that ``Z`` integrates over them too.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from astropipspkg._kernels.gaussians import ridge_evidence
from astropipspkg._model.curve import AMPLITUDE_SCATTER, Curve
from astropipspkg._model.noise import Noise
from astropipspkg._model.observatory import wave_columns
from astropipspkg._model.outliers import reweigh
from astropipspkg._model.signal import Basis, shape_priors
from astropipspkg._typing import Floats

# With no knowledge of the star, the prior probability that an orbit is two of its cycles long.
DOUBLE_SHARE = 0.1
# The frequency is integrated over a Gaussian of this width, in units of 1 / timespan: about one peak.
_PEAK_WIDTH = 0.3
_LONGEST_STEP = 0.15  # In the same units; the linear model holds for about a radian of the second harmonic.
_SPREAD_NUMBERS = 6000


def log_sum(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    """Return ``ln(sum(exp(values)))``; scipy's takes ten times as long on small arrays."""
    highest = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - highest).sum(axis=axis)) + highest.squeeze(axis)


def inverse_root(matrix: Floats, ridge: Floats) -> Floats:
    """Return the upper triangle ``U`` with ``U U' = (matrix + diag(ridge))^-1``, allowing for rounding."""
    for allowance in (1e-13, 1e-9, 1e-5):
        raised = matrix.copy()
        raised.flat[:: ridge.size + 1] = (matrix.diagonal() + ridge) * (1 + allowance)
        root, failed = dpotrf(raised)
        if not failed:
            return dtrtri(root)[0]
    raise np.linalg.LinAlgError("The normal equations are not positive definite.")


def marginalise(moments: Floats, ridge: Floats) -> tuple[Floats, float]:
    """Integrate out the leading terms, of these prior precisions. Return the moments left, and the change of ln Z."""
    count = ridge.size
    if not count:
        return moments, 0.0
    root = inverse_root(moments[:count, :count], ridge)
    shared = moments[count:, :count] @ root
    log_volume = np.log(root.diagonal()).sum() + 0.5 * np.log(ridge[ridge > 0]).sum()
    return moments[count:, count:] - shared @ shared.T, float(log_volume)


@dataclass(frozen=True, eq=False)
class Signal:
    """A basis at a frequency, which may move within ``limits``. Phases count from the middle of the data."""

    basis: Basis
    frequency: float
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Shape:
    """The posterior of a signal, under the most probable of its priors.

    ``moments`` are those of its columns and the values, with all else marginalised. ``by_prior`` is the log evidence
    of each order and prior, less ``log_common``. ``ridges`` has the best prior's precisions, without and with
    alternation; columns past its order are left out. ``response`` is the change of the coefficients with frequency.
    """

    signal: Signal
    frequency_error: float
    coefficients: Floats
    covariance: Floats
    response: Floats
    gain: Floats
    values: Floats
    slope: Floats
    moments: Floats
    log_common: float
    log_evidence: tuple[float, ...]
    ridges: tuple[Floats, ...]
    log_strength_density: float

    @cached_property
    def amplitudes(self) -> Floats:
        """The amplitude of each whole harmonic."""
        basis = self.signal.basis
        return np.hypot(*self.coefficients[basis.n_local :].reshape(-1, 2).T)[basis.numbers % 1 == 0]

    @property
    def asymmetry(self) -> float:
        """``R21 sin(phi21)``, which is zero for a cycle that is symmetric in time."""
        basis = self.signal.basis
        first, second = np.append(self.coefficients[basis.n_local :].view(complex)[basis.numbers % 1 == 0], 0)[:2]
        return float(abs((second * first.conjugate() ** 2).imag) / (abs(first) ** 3 or 1))

    @property
    def subharmonic(self) -> float:
        """The amplitude at half the frequency; zero if cycles do not alternate."""
        basis = self.signal.basis
        return math.hypot(*self.coefficients[basis.n_local :][:2]) * basis.alternates


@dataclass(frozen=True, eq=False)
class Fit:
    """A hypothesis fitted under one choice of the noise.

    ``log_evidence`` is integrated over the peak, but lacks the prior density of the frequency. ``scale`` is the
    factor on the noise's covariance. ``reweighed`` is the noise with its outliers judged by this fit. ``spread`` has
    the residuals and then, column by column, a square root of the covariance of the model.
    """

    noise: Noise
    reweighed: Noise
    log_evidence: float
    scale: float
    levels: Floats
    offsets: Floats
    residuals: Floats
    solved: Floats
    spread: Floats
    spread_freedom: float
    shape: Shape | None = None

    @property
    def signal(self) -> Signal | None:
        """The signal at its improved frequency, if there is one."""
        return self.shape and self.shape.signal


def fixed_columns(curve: Curve, noise: Noise) -> tuple[Floats, Floats]:
    """Return the columns of the offsets and of the observatory's signals, and their prior precisions."""
    ridge = np.zeros(curve.baseline.shape[1])
    if not noise.rhythms:
        return curve.baseline, ridge
    frequency, variance = np.array(noise.rhythms).T
    return np.hstack([curve.baseline, wave_columns(curve.elapsed, frequency)]), np.append(ridge, 1 / variance.repeat(2))


def _linearised_columns(curve: Curve, last: Fit) -> tuple[Floats, Floats]:
    """Return the derivatives of the last signal by its frequency and its bands' gains, and their prior precisions."""
    assert last.shape is not None
    columns, widths = (last.shape.slope * curve.elapsed)[:, None], [_PEAK_WIDTH / curve.timespan]
    if curve.n_bands > 1:
        contrasts = curve.baseline[:, : curve.n_bands] - 1 / curve.n_bands
        columns = np.hstack([columns, last.shape.values[:, None] * contrasts])
        widths += [AMPLITUDE_SCATTER] * curve.n_bands
    return columns, last.scale / np.square(widths)


def _average_over_priors(
    curve: Curve, basis: Basis, moments: Floats, scale: float
) -> tuple[list[float], list[Floats], float]:
    """Return ln Z and the best ridge, without and with alternation, and the prior density of the best strength."""
    priors = shape_priors(curve.t.size, basis.harmonics, basis.alternates, basis.shrinks)
    ridges, (ends, log_orders) = basis.ridges(priors, scale), basis.orders
    table = ridge_evidence(moments, ridges, float(curve.freedom))[ends] + log_orders[:, None] + priors.log_probability
    evidence, best, density = [], [], []
    for part in (slice(0, priors.n_single), slice(priors.n_single, None))[: 1 + basis.alternates]:
        order, prior = np.unravel_index(table[:, part].argmax(), table[:, part].shape)
        evidence.append(float(log_sum(table[:, part])))
        best.append(ridges[: ends[order] + 1, part.start + prior].copy())
        density.append(priors.log_density[part.start + prior])
    return evidence, best, float(density[0])


def regress(curve: Curve, noise: Noise, signal: Signal | None = None, last: Fit | None = None) -> Fit:
    """Fit the linear terms once. ``last`` is an earlier fit of the same peak, which lets the frequency move."""
    fixed, ridge = fixed_columns(curve, noise)
    blocks, moves = [fixed], False
    if signal is not None:
        if moves := last is not None and last.shape is not None:
            derivatives, precisions = _linearised_columns(curve, last)
            blocks, ridge = [fixed, derivatives], np.append(ridge, precisions)
        columns = signal.basis.at(signal.frequency * curve.elapsed)
        blocks.append(columns.values)
    design, covariance, known = np.concatenate([*blocks, curve.y[:, None]], axis=1), noise.covariance(curve), ridge.size
    whitened = covariance.whiten(design)
    gram = whitened.T @ whitened
    moments, log_common = marginalise(gram, ridge)
    log_common += noise.log_prior - 0.5 * covariance.log_determinant

    if signal is None:
        log_evidence = -0.5 * curve.freedom * math.log(max(moments[0, 0], 1e-14 * gram[-1, -1]))
    else:
        scale = last.scale if last else moments[-1, -1] / curve.freedom
        by_kind, ridges, log_density = _average_over_priors(curve, signal.basis, moments, scale)
        weighted = np.add(by_kind, np.log([1 - DOUBLE_SHARE, DOUBLE_SHARE]) if signal.basis.alternates else 0)
        log_evidence, ridge = float(np.logaddexp.reduce(weighted)), np.append(ridge, ridges[int(weighted.argmax())])
        log_common += math.log(math.sqrt(2 * math.pi) * _PEAK_WIDTH / curve.timespan)

    size = ridge.size
    root = inverse_root(gram[:size, :size], ridge)
    mean = root @ (gram[-1, :size] @ root)
    # One product gives the residuals, and the directions in which the model is uncertain.
    mixing = np.zeros((design.shape[1], size + 1))
    mixing[:size, 0], mixing[-1, 0], mixing[:size, 1:] = -mean, 1, root
    directions = whitened @ mixing
    del whitened
    chi2 = max(float(directions[:, 0] @ directions[:, 0] + ridge @ mean**2), 1e-14 * gram[-1, -1])
    scale = chi2 / curve.freedom
    kept = min(size, max(fixed.shape[1], _SPREAD_NUMBERS // curve.t.size)) + 1
    spread = design @ mixing[:, :kept]
    spread[:, 1:] *= math.sqrt(scale)
    spread_freedom = float(directions[:, 0] @ directions[:, 0] / scale + np.sum(directions[:, 1:kept] ** 2))

    solved, diagonal = covariance.finish_solving(directions), covariance.inverse_diagonal()
    precision = np.maximum(diagonal - np.einsum("ij,ij->i", solved[:, 1:], solved[:, 1:]), 1e-6 * diagonal)
    correction, reweighed = reweigh(curve, noise, solved[:, 0], precision, scale)
    log_common += correction
    offsets = fixed @ mean[: fixed.shape[1]]
    fit = Fit(
        noise, reweighed, log_common + log_evidence, scale, mean[: curve.n_bands], offsets, spread[:, 0], solved[:, 0].copy(), spread, spread_freedom
    )  # fmt: skip
    if signal is None:
        return fit

    posterior, lever = scale * root @ root.T, fixed.shape[1]
    coefficients, own = np.zeros(columns.values.shape[1]), slice(0, size - known)
    coefficients[own] = mean[known:]
    rows, joint = np.concatenate([np.arange(curve.n_bands), np.arange(known, size)]), np.zeros((curve.n_bands + coefficients.size,) * 2)
    at_fixed_frequency = posterior - np.outer(posterior[lever], posterior[lever]) / posterior[lever, lever] * moves
    joint[: rows.size, : rows.size] = at_fixed_frequency[rows[:, None], rows]
    error, gain, response = _PEAK_WIDTH / curve.timespan, np.ones(curve.n_bands), 0 * coefficients
    if moves:
        step = min(max(mean[lever], -_LONGEST_STEP / curve.timespan), _LONGEST_STEP / curve.timespan)
        signal = replace(signal, frequency=min(max(signal.frequency + step, signal.limits[0]), signal.limits[1]))
        error, response[own] = math.sqrt(posterior[lever, lever]), posterior[lever, known:] / posterior[lever, lever]
        if curve.n_bands > 1:
            gain += mean[lever + 1 : known] - mean[lever + 1 : known].mean()
    shape = Shape(
        signal=signal,
        frequency_error=error,
        coefficients=coefficients,
        covariance=joint,
        response=response,
        gain=gain,
        values=columns.values @ coefficients,
        slope=columns.slope(coefficients) * gain[curve.band],
        moments=moments,
        log_common=log_common,
        log_evidence=tuple(log_common + value for value in by_kind),
        ridges=tuple(ridges),
        log_strength_density=log_density,
    )
    return replace(fit, shape=shape)
