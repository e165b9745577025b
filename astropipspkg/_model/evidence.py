"""The evidence of a signal under one choice of the noise, by Bayesian linear regression (Bretthorst 1988).

With a flat prior on the offsets, Gaussian priors of precision ``R / s^2`` on the other linear terms, and a
logarithmic one on the scale ``s`` of the noise,

    ln Z = (ln det R - ln det(X' C^-1 X + R) - ln det C - nu ln chi2) / 2,

where ``nu`` is the number of points less the offsets, and ``chi2`` includes the penalty of the priors. The frequency is
made linear about the last fit, so that ``Z`` integrates over it too. The gains of the bands are integrated by Laplace's
method.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from astropipspkg._kernels.gaussians import ridge_evidence
from astropipspkg._kernels.regression import marginalise, posterior_mixing, sum_over_priors
from astropipspkg._model.covariance import Covariance
from astropipspkg._model.curve import Curve
from astropipspkg._model.gains import step_gains
from astropipspkg._model.noise import Noise
from astropipspkg._model.outliers import reweigh
from astropipspkg._model.signal import Basis, Columns, shape_priors
from astropipspkg._typing import Floats, Integers

# With no knowledge of the star, the prior probability that an orbit is two of its cycles long.
DOUBLE_SHARE = 0.1
# The frequency is integrated over a Gaussian of this width, in units of 1 / timespan: about one peak.
_PEAK_WIDTH = 0.3
_LONGEST_STEP = 0.15  # In the same units; the linear model holds for about a radian of the second harmonic.
_SPREAD_NUMBERS = 6000  # Of the model's covariance, which the noise is fitted to beside the residuals.
MOST_NUMBERS = 10_000_000  # In a design matrix, of which a fit holds four.
_FEW_VALUES = 150
_LOG_KINDS = math.log1p(-DOUBLE_SHARE), math.log(DOUBLE_SHARE)


def log_sum(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    """Return ``ln(sum(exp(values)))``; scipy's takes ten times as long on small arrays."""
    if values.size < _FEW_VALUES:
        return np.logaddexp.reduce(values.ravel() if axis is None else values, axis=axis or 0)
    highest = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - highest).sum(axis=axis)) + highest.squeeze(axis)


def inverse_root(matrix: Floats, ridge: Floats) -> Floats:
    """Return the upper triangle ``U`` with ``U U' = (matrix + diag(ridge))^-1``, allowing for rounding."""
    for allowance in (1e-13, 1e-9, 1e-5):
        raised = matrix.copy()
        raised.reshape(-1)[:: ridge.size + 1] = (matrix.diagonal() + ridge) * (1 + allowance)
        root, failed = dpotrf(raised)
        if not failed:
            return dtrtri(root)[0]
    raise np.linalg.LinAlgError("The normal equations are not positive definite.")


@dataclass(frozen=True, eq=False)
class Signal:
    """A basis at a frequency, which may move within ``limits``. Phases count from the middle of the data."""

    basis: Basis
    frequency: float
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Shape:
    """The posterior of a signal, under the most probable of its priors.

    ``moments`` are those of its columns and the values, with all else marginalised, which adds ``log_common`` to ln Z.
    ``ridges`` has the best prior's precisions, without and with alternation; columns past its order are left out.
    ``root`` is a square root of the covariance of all linear terms, of which the ``known`` first are not the
    signal's. The frequency is the one at ``lever``, unless it was held.
    """

    signal: Signal
    frequency_error: float
    coefficients: Floats
    root: Floats
    known: int
    lever: int | None
    gain: Floats
    values: Floats
    slope: Floats
    moments: Floats
    log_common: float
    log_evidence: tuple[float, ...]
    ridges: tuple[Floats, ...]
    log_strength_density: float

    @cached_property
    def _conditional(self) -> tuple[Floats, Floats]:
        rows = np.r_[: self.gain.size, self.known : len(self.root)]
        missing = self.gain.size + self.coefficients.size - rows.size
        root = np.pad(self.root[rows], ((0, missing), (0, 0)))
        if self.lever is None:
            return root @ root.T, np.zeros(self.coefficients.size)
        shared = root @ self.root[self.lever]
        response = shared / self.frequency_error**2
        return root @ root.T - np.outer(shared, response), response[self.gain.size :]

    @property
    def covariance(self) -> Floats:
        """That of the bands' offsets and the coefficients, at a fixed frequency."""
        return self._conditional[0]

    @property
    def response(self) -> Floats:
        """The change of the coefficients with the frequency."""
        return self._conditional[1]

    @cached_property
    def amplitudes(self) -> Floats:
        """The amplitude of each whole harmonic."""
        basis = self.signal.basis
        return np.hypot(*self.coefficients[basis.n_local :].reshape(-1, 2).T)[basis.numbers % 1 == 0]

    @cached_property
    def second_harmonic(self) -> complex:
        """``R21 exp(-i phi21)``: real for a cycle that is symmetric in time, and positive if its minima are sharp."""
        basis = self.signal.basis
        first, second = np.append(self.coefficients[basis.n_local :].view(complex)[basis.numbers % 1 == 0], 0)[:2]
        return complex(second * first.conjugate() ** 2 / (abs(first) ** 3 or 1))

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
    the residuals and then, column by column, a square root of the covariance of the model. An iterated fit
    has not ``converged`` if it was still improving when its rounds ran out.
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
    shape: Shape | None = None
    converged: bool = True

    @property
    def signal(self) -> Signal | None:
        """The signal at its improved frequency, if there is one."""
        return self.shape.signal if self.shape else None

    def signal_values(self, curve: Curve) -> Floats:
        """Return the signal at each point, with its band's gain."""
        assert self.shape is not None
        return self.shape.values * self.shape.gain[curve.band]


def fixed_columns(curve: Curve, noise: Noise) -> tuple[Floats, Floats]:
    """Return the columns of the offsets and of the observatory's signals, and their prior precisions."""
    ridge = np.zeros(curve.baseline.shape[1])
    if not noise.rhythms:
        return curve.baseline, ridge
    precisions = [np.full(2 * rhythm.harmonics, 1 / rhythm.variance) for rhythm in noise.rhythms]
    columns = [rhythm.columns(curve) for rhythm in noise.rhythms]
    return np.hstack([curve.baseline, *columns]), np.concatenate([ridge, *precisions])


def _average_over_priors(
    curve: Curve, basis: Basis, moments: Floats, scale: float
) -> tuple[list[float], list[Floats], float]:
    """Return ln Z and the best ridge, without and with alternation, and the prior density of the best strength."""
    priors = shape_priors(curve.t.size, basis.harmonics, basis.alternates, basis.shrinks)
    ridges, (ends, log_orders) = basis.ridges(priors, scale), basis.orders

    def average(columns: Integers) -> tuple[float, Floats, int]:
        table = ridge_evidence(moments, ridges.take(columns, axis=1), float(curve.freedom))
        total, order, best = sum_over_priors(table, ends, log_orders, priors.log_probability[columns])
        return total, ridges[: ends[order] + 1, columns[best]].copy(), int(columns[best])

    single, ridge, best = average(np.arange(priors.n_single))
    if not basis.alternates:
        return [single], [ridge], float(priors.log_density[best])
    # Alternation seldom changes the strength much, so the others are tried only if the best is at an end of those near.
    double, double_ridge, own = average(near := priors.alternating_near(best))
    if priors.is_at_an_end(own, near):
        double, double_ridge, _ = average(np.arange(priors.n_single, priors.imbalance.size))
    return [single, double], [ridge, double_ridge], float(priors.log_density[best])


class _Integral(NamedTuple):
    """The linear terms integrated out, before outliers are judged. ``ridge`` is the best prior of every term."""

    design: Floats
    whitened: Floats
    gram: Floats
    ridge: Floats
    log_common: float
    log_evidence: float
    moments: Floats
    by_kind: tuple[list[float], list[Floats], float] | None


def _integrate(
    curve: Curve, covariance: Covariance, blocks: list[Floats], ridge: Floats, basis: Basis | None, last: Fit | None
) -> _Integral:
    """Compute ln Z of the module's equation. The last block is the signal's, if there is a ``basis``."""
    design = np.concatenate([*blocks, curve.y[:, None]], axis=1)
    whitened = covariance.whiten(design)
    gram = whitened.T @ whitened
    moments, log_common = marginalise(gram, ridge)
    log_common -= 0.5 * covariance.log_determinant
    if basis is None:
        log_evidence = -0.5 * curve.freedom * math.log(max(moments[0, 0], 1e-14 * gram[-1, -1]))
        return _Integral(design, whitened, gram, ridge, log_common, log_evidence, moments, None)
    by_kind = _average_over_priors(curve, basis, moments, last.scale if last else moments[-1, -1] / curve.freedom)
    log_evidence, best = by_kind[0][0], 0
    if basis.alternates:
        single, double = (value + share for value, share in zip(by_kind[0], _LOG_KINDS, strict=True))
        log_evidence, best = float(np.logaddexp(single, double)), int(double > single)
    log_common += math.log(math.sqrt(2 * math.pi) * _PEAK_WIDTH / curve.timespan)
    ridge = np.concatenate([ridge, by_kind[1][best]])
    return _Integral(design, whitened, gram, ridge, log_common, log_evidence, moments, by_kind)


def _shape(
    curve: Curve,
    signal: Signal,
    gain: Floats,
    columns: Columns,
    integral: _Integral,
    mean: Floats,
    root: Floats,
    lever: int | None,
) -> Shape:
    """Take the signal's part of a posterior, and move the frequency by the term at ``lever``."""
    assert integral.by_kind is not None
    (by_kind, ridges, log_density), coefficients = integral.by_kind, np.zeros(columns.values.shape[1])
    known = len(integral.gram) - len(integral.moments)
    coefficients[: mean.size - known] = mean[known:]
    error = _PEAK_WIDTH / curve.timespan
    if lever is not None:
        reach, (low, high) = _LONGEST_STEP / curve.timespan, signal.limits
        frequency = signal.frequency + min(max(float(mean[lever]), -reach), reach)
        signal = Signal(signal.basis, min(max(frequency, low), high), signal.limits)
        error = math.sqrt(root[lever] @ root[lever])
    return Shape(
        signal=signal,
        frequency_error=error,
        coefficients=coefficients,
        root=root,
        known=known,
        lever=lever,
        gain=gain,
        values=columns.values @ coefficients,
        slope=columns.slope(coefficients) * gain[curve.band],
        moments=integral.moments,
        log_common=integral.log_common,
        log_evidence=tuple([integral.log_common + value for value in by_kind]),
        ridges=tuple(ridges),
        log_strength_density=log_density,
    )


def regress(curve: Curve, noise: Noise, signal: Signal | None = None, last: Fit | None = None) -> Fit:
    """Fit the linear terms once. ``last`` is an earlier fit of the same peak, which lets the frequency move."""
    (fixed, ridge), covariance = fixed_columns(curve, noise), noise.covariance(curve)
    blocks, offsets, lever, gain = [fixed], fixed.shape[1], None, noise.band_gains(curve)
    if signal is not None:
        if last is not None and last.shape is not None:
            blocks.append((last.shape.slope * curve.elapsed)[:, None])
            ridge, lever = np.append(ridge, last.scale * (curve.timespan / _PEAK_WIDTH) ** 2), offsets
        columns = signal.basis.at(signal.frequency * curve.elapsed)
        blocks.append(columns.values if noise.gain is None else columns.values * gain[curve.band, None])
    integral = _integrate(curve, covariance, blocks, ridge, signal.basis if signal else None, last)

    gram, size = integral.gram, integral.ridge.size
    root = inverse_root(gram[:size, :size], integral.ridge)
    mixing = posterior_mixing(gram, np.ascontiguousarray(root))
    # One product gives the residuals, and the directions in which the model is uncertain.
    mean, directions = -mixing[:size, 0], integral.whitened @ mixing
    chi2 = float(directions[:, 0] @ directions[:, 0] + integral.ridge @ (mean * mean))
    scale = max(chi2, 1e-14 * gram[-1, -1]) / curve.freedom
    kept = min(size, max(offsets, _SPREAD_NUMBERS // curve.t.size)) + 1
    mixing[:, 1:] *= math.sqrt(scale)
    spread, solved = integral.design @ mixing[:, :kept], covariance.finish_solving(directions)
    correction, reweighed = reweigh(curve, noise, covariance, solved, scale)
    level = fixed @ mean[:offsets]
    if curve.has_gains and (signal is not None or noise.terms):
        variation = curve.y - level - covariance.white * solved[:, 0]
        stepped, log_occam = step_gains(curve, gain, covariance, variation, solved, scale)
        correction, reweighed = correction + log_occam, replace(reweighed, gain=stepped)
    integral = integral._replace(log_common=integral.log_common + noise.log_prior + correction)
    return Fit(
        noise=noise,
        reweighed=reweighed,
        log_evidence=integral.log_common + integral.log_evidence,
        scale=scale,
        levels=mean[: curve.n_bands],
        offsets=level,
        residuals=spread[:, 0],
        solved=solved[:, 0].copy(),
        spread=spread,
        shape=_shape(curve, signal, gain, columns, integral, mean, mixing[:size, 1:], lever) if signal else None,
    )
