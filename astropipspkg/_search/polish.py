"""The final fit at the chosen period: its order, the noise, the outliers, and honest errors."""

from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._kernels.fourier import harmonic_columns
from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import (
    correlation_length,
    excess_power,
    noise_weights,
    outlier_trust,
    phase_noise_excess,
)
from astropipspkg._search.regression import NOISE_TO_SIGNAL, Normal, falling_ridge, log_sum
from astropipspkg._search.solution import Model, with_frequency_error
from astropipspkg._typing import Booleans, Floats
from astropipspkg.templates import Fourier

_MOST_TERMS = 40
_BAND_DEVIATION = 0.1  # The rms by which a band's harmonics depart from the shared shape, as a share of the first.


@dataclass(frozen=True, eq=False)
class Polished:
    """The shape that the bands share. ``weights`` are inverse variances; ``ridge`` is on the same scale."""

    frequency: float
    frequency_error: float
    reference: float
    coefficients: Floats
    covariance: Floats
    ridge: Floats
    gain: Floats
    trend: Floats
    weights: Floats
    outliers: Booleans
    excess: float
    phase_excess: float

    @property
    def nterms(self) -> int:
        """The number of harmonics."""
        return self.coefficients.size // 2


def _choose_ridge(normal: Normal, fixed_order: bool, doubled: bool) -> tuple[Floats, Floats]:
    """Return the prior with the highest evidence, cut at its best order, and all priors that come near it."""
    nterms = normal.moments.shape[-1] // 2
    strengths = np.append(NOISE_TO_SIGNAL[0] * np.array([1e-4, 1e-2]), NOISE_TO_SIGNAL[::2])
    profiles = [falling_ridge(nterms, steepness) for steepness in (1, 2.5, 4)]
    if doubled:
        odd = np.arange(2 * nterms) // 2 % 2 == 0
        profiles += [profile * np.where(odd, 100, 1) for profile in profiles]
    ridges = np.concatenate([strengths[:, None] * profile for profile in profiles])
    evidence = normal.log_evidence(ridges)[0, :, 2::2]
    best = evidence.max(axis=0)
    order = nterms if fixed_order else max(int(np.argmax(best > best.max() - 1)) + 1, min(1 + doubled, nterms))
    plausible = ridges[evidence.max(axis=1) > best.max() - 3]
    return ridges[evidence[:, order - 1].argmax(), : 2 * order], plausible


def _posterior_width(
    curve: Curve, weights: Floats, gain: Floats, ridges: Floats, peak: tuple[float, float], fixed_order: bool
) -> float:
    """Return the rms distance of the frequency from its best value, over every plausible order and prior.

    With few points the curvature of the one best fit is too hopeful, since that fit was chosen for its tightness.
    """
    frequency, width = peak
    elapsed = curve.t - curve.t.mean()
    for _ in range(3):
        offsets = min(width, 0.1 / curve.timespan) * np.linspace(-5, 5, 9)
        columns = harmonic_columns((frequency + offsets)[:, None] * elapsed, ridges.shape[1] // 2)
        normal = Normal.of(columns * gain[curve.band, None], curve.y, np.tile(weights, (9, 1)), curve.baseline)
        evidence = log_sum(
            normal.log_evidence(ridges)[..., slice(-1, None) if fixed_order else slice(2, None, 2)], (1, 2)
        )
        previous, width = width, float(np.sqrt(np.average(offsets**2, weights=np.exp(evidence - evidence.max()))))
        if width < 1.7 * previous:
            break
    return max(width, peak[1])


def polish(
    curve: Curve, frequency: float, gain: Floats, nterms: int | None, limits: tuple[float, float], doubled: bool
) -> Polished:
    """Iterate the fit, the frequency and the noise to agreement."""
    most = nterms or int(np.clip(curve.freedom // 3, 2, _MOST_TERMS))
    reference = float(np.average(curve.t, weights=curve.weights))
    elapsed, weights = curve.t - reference, curve.weights
    trust: Floats = np.ones(curve.t.size)
    members, order = curve.baseline[:, : curve.n_bands], most if nterms else min(most, 12)
    sharing = reach = 1.0

    for turn in range(8):
        choosing = turn in (0, 2, 4)
        if choosing and turn and not nterms:
            order = min(most, 2 * order + 2)
        columns = harmonic_columns(elapsed * frequency, order) * gain[curve.band, None]
        fit_weights = weights * trust / np.mean(weights * trust)
        normal = Normal.of(columns[None], curve.y, fit_weights[None], curve.baseline)
        if choosing:
            tempered = replace(normal, freedom=normal.freedom / sharing)
            ridge, plausible = _choose_ridge(tempered, nterms is not None, doubled)
            order = ridge.size // 2
            columns = columns[:, : ridge.size]
        shape = normal.solve(ridge[None])
        slope = Fourier(order).slope(elapsed * frequency, np.append(0, shape.mean[0])) * gain[curve.band]

        lever = slope * elapsed / curve.timespan
        extended = np.column_stack([columns, lever])
        joint = Normal.of(extended[None], curve.y, fit_weights[None], curve.baseline).solve(
            np.append(ridge, 4 * shape.variance[0])[None]
        )
        used = ridge.size - float(np.sum(ridge * np.diag(shape.covariance[0]))) + 1
        step, variance = joint.mean[0, -1] / curve.timespan, joint.variance[0] * curve.freedom / (curve.freedom - 1)
        error = np.sqrt(joint.covariance[0, -1, -1] * variance) / curve.timespan
        residuals = curve.y - columns @ shape.mean[0] - curve.baseline @ shape.offsets[0]
        if turn == 7 or (turn >= 3 and abs(step) < 0.05 * error and 2 * order <= 12):
            break
        frequency = float(np.clip(frequency + np.clip(step, *np.array([-0.1, 0.1]) / curve.timespan), *limits))

        residuals = curve.y - extended @ joint.mean[0] - curve.baseline @ joint.offsets[0]
        if not turn:  # Lone wild points stay out of the first estimate of the noise.
            trust = np.minimum(100 * curve.weights / np.median(curve.weights), 1)
        weights = noise_weights(curve, residuals, trust, curve.freedom - used)
        trust = outlier_trust(elapsed * frequency, residuals * np.sqrt(weights))
        sharing, reach = correlation_length(curve.t, residuals * np.sqrt(weights * trust))
        sharing = min(sharing, max(curve.freedom / 12, 1))
        if curve.n_bands > 1:
            signal = columns @ shape.mean[0] / gain[curve.band]
            pull = weights * trust * (signal - ((weights * signal) @ members / (weights @ members))[curve.band])
            gain = gain + ((pull * residuals) @ members - 11 * (gain - 1)) / ((pull * signal) @ members + 11)

    if curve.freedom < 300 and sharing == 1:
        error = _posterior_width(curve, fit_weights, gain, plausible, (frequency, error), nterms is not None)
    phase_excess = phase_noise_excess(curve.t, residuals, fit_weights, slope, variance)
    # The fit itself soaks up some of the correlated noise, one stretch of it for each of its terms.
    soaked = 1 / (1 - min(used * (reach - 1) / curve.freedom, 0.6))
    phase_excess = soaked * max(phase_excess, correlation_length(curve.t, fit_weights * residuals * slope)[0])
    excess = excess_power(curve, residuals, fit_weights, frequency)
    return Polished(
        frequency=frequency,
        frequency_error=float(error * np.sqrt(phase_excess)),
        reference=reference,
        coefficients=shape.mean[0],
        covariance=shape.covariance[0] * variance * excess,
        ridge=ridge / variance,
        gain=gain,
        trend=curve.baseline[:, curve.n_bands :] @ shape.offsets[0, curve.n_bands :],
        weights=fit_weights / variance,
        outliers=trust < 0.1,
        excess=max(excess, phase_excess),
        phase_excess=phase_excess,
    )


def band_models(curve: Curve, fit: Polished) -> tuple[Model, ...]:
    """Fit each band on the user's scale. A sparse band keeps to the shared shape, and a rich one finds its own."""
    template, models = Fourier(fit.nterms), []
    for band in range(curve.n_bands):
        rows = curve.band == band
        elapsed, weights = curve.t[rows] - fit.reference, fit.weights[rows]
        design = template.jacobian(elapsed * fit.frequency, np.empty(0))
        centre, precision = np.zeros(design.shape[1]), np.zeros((design.shape[1],) * 2)
        if curve.n_bands == 1:
            precision[1:, 1:] = np.diag(fit.ridge)
        else:
            centre[1:] = fit.gain[band] * fit.coefficients
            deviation = _BAND_DEVIATION**2 * np.sum(centre**2) / falling_ridge(fit.nterms, 2) + 1e-12
            spread = 0.3**2 * np.outer(centre[1:], centre[1:]) + np.diag(deviation) + fit.covariance
            precision[1:, 1:] = np.linalg.inv(spread)
        covariance = np.linalg.inv((design.T * weights) @ design + precision)
        solver = covariance @ (design.T * weights)
        parameters = centre + solver @ ((curve.y - fit.trend)[rows] - design @ centre)
        slope = -solver @ (template.slope(elapsed * fit.frequency, parameters) * elapsed)
        scale = curve.scale[band]
        parameters = parameters * scale
        parameters[0] += curve.centre[band]
        joint = with_frequency_error(covariance * fit.excess * scale**2, slope * scale, fit.frequency_error)
        models.append(Model(template, fit.frequency, fit.reference, parameters, joint))
    return tuple(models)
