"""The evidence that a curve has one of the shapes that real stars favour.

A free Fourier series fits almost any fifteen points. Few wrong periods make them look like a star.
"""

from functools import cache

import numpy as np

from astropipspkg._search.regression import Normal, falling_ridge, log_sum
from astropipspkg._typing import Floats

_SHIFTS = 48
_DEVIATION = 0.08  # The rms by which a star's harmonics depart from a shape's, as a share of the first.


def sawtooth(phase: Floats, rise: float) -> Floats:
    """Return a pulsator, faint side up: a rise over the share ``rise`` of the cycle, and a decline that slows."""
    decline = 1 - rise
    return np.where(
        phase < decline, 1 - np.abs(1 - phase / decline) ** 1.8, (1 + np.cos(np.pi * (phase - decline) / rise)) / 2
    )


def dip(phase: Floats, width: float) -> Floats:
    """Return an eclipse at phase zero that lasts for the share ``width`` of the cycle."""
    return np.maximum(1 - 2 * np.abs((phase + 0.5) % 1 - 0.5) / width, 0) ** 1.7


def harmonics_of(curve: Floats, nterms: int) -> np.ndarray:
    """Return ``A_k exp(i phi_k) / A_1`` of one sampled cycle."""
    spectrum = np.fft.rfft(curve)[1 : nterms + 1]
    return spectrum / abs(spectrum[0])


@cache
def _library(nterms: int) -> tuple[Floats, Floats]:
    """Return the coefficients of every shape at every shift, and the logarithms of their prior probabilities."""
    phase = np.arange(512) / 512
    shapes = [
        (sawtooth(phase, 0.13), 0.25),
        (sawtooth(phase, 0.22), 0.2),
        (sawtooth(phase, 0.35), 0.15),
        (np.cos(2 * np.pi * phase), 0.2),
        (-sawtooth(phase, 0.2), 0.03),  # Fluxes taken for magnitudes, and velocities.
        (dip(phase, 1.0), 0.1),
        (dip(phase, 0.4), 0.04),
        (dip(phase, 0.15), 0.02),
        (dip(phase, 0.06), 0.01),
    ]
    turn = np.exp(-2j * np.pi * np.outer(np.arange(_SHIFTS) / _SHIFTS, np.arange(1, nterms + 1)))
    coefficients = np.concatenate([harmonics_of(curve, nterms) * turn for curve, _ in shapes]).conj().view(float)
    return coefficients, np.repeat(np.log([share / _SHIFTS for _, share in shapes]), _SHIFTS)


def log_shape_evidence(normal: Normal, noise_to_signal: Floats) -> Floats:
    """Return ln Z of each trial for a scaled and shifted shape, plus small free deviations from it."""
    size = normal.moments.shape[-1] - 1
    shapes, log_prior = _library(size // 2)
    ridge = noise_to_signal[:, None] * falling_ridge(size // 2, 1) / (2 * _DEVIATION**2)
    deviations = normal.solve(ridge)
    # With the deviations marginalised, a shape's amplitude is one more linear term.
    gram = ridge[..., None] * (np.eye(size) - deviations.covariance * ridge[:, None, :])
    information = np.einsum("msp,sp->ms", shapes @ gram, shapes) + noise_to_signal[:, None] / 2
    projection = np.maximum((ridge * deviations.mean) @ shapes.T, 0)
    chi2 = (deviations.variance * normal.freedom)[:, None]
    chi2 = np.maximum(chi2 - projection**2 / information, 1e-9 * chi2)
    occam = 0.5 * (np.log(ridge).sum(axis=-1) + np.linalg.slogdet(deviations.covariance)[1])
    by_shape = (
        log_prior + 0.5 * np.log(2 * noise_to_signal[:, None] / information) - 0.5 * normal.freedom * np.log(chi2)
    )
    return normal.log_scale + occam + log_sum(by_shape)


def log_population_prior(period: Floats, amplitudes: Floats, magnitude: float) -> Floats:
    """Return how much more often stars of this shape and amplitude have this period than a typical one.

    The factor is at most fifteen, so it only chooses between aliases that fit about equally well.
    """

    def bump(centre: float, width: float) -> Floats:
        return np.exp(-0.5 * (np.log(period / centre) / width) ** 2)

    large = (amplitudes[:, 0] * magnitude > 0.07) * (amplitudes.shape[1] > 1)
    second = amplitudes[:, min(1, amplitudes.shape[1] - 1)]
    steep = 0.5 + 0.5 * np.tanh((second / np.maximum(amplitudes[:, 0], 1e-12) - 0.27) / 0.1)
    fundamental = 14 * bump(0.58, 0.2) + 2 * bump(5, 0.8)  # RRab, Cepheids
    overtone = 5 * bump(0.33, 0.18) + 2 * bump(0.18, 0.3) + bump(2, 0.6)  # RRc, contact binaries, Cepheids
    delta_scuti = 14 * bump(0.07, 0.45)  # Of any shape, and mostly small.
    return np.log1p(delta_scuti + large * (steep * fundamental + (1 - steep) * overtone))
