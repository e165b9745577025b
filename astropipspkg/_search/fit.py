"""Step three: fit the chosen period to as many harmonics as the evidence asks for, and each band to that shape."""

import math
from dataclasses import replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import AMPLITUDE_SCATTER, Curve, in_order
from astropipspkg._model.evidence import Fit, Shape, Signal
from astropipspkg._model.inference import climb, refine, select_noise
from astropipspkg._model.noise import Noise
from astropipspkg._model.signal import WHOLE_HARMONICS, Basis
from astropipspkg._search.solution import Model, with_frequency_error
from astropipspkg._typing import Floats
from astropipspkg.templates import Fourier

_MOST_HARMONICS = 40
_POINTS_PER_HARMONIC = 3
_MOST_NUMBERS = 10_000_000  # In a design matrix, of which a fit holds four.
# A bump of width w needs this over w harmonics, past which its own have fallen below a twentieth.
_HARMONICS_PER_BUMP = 0.4
_LONGEST_SERIES = 250
_SPARE_POINTS = 4  # For the offset, the frequency and the noise.
_BAND_DEVIATION = 0.1  # The rms by which a band's first harmonic departs from the shared shape, as a share of it.


def _order(shape: Shape) -> int:
    """Return the highest whole harmonic that a fit uses."""
    return int(np.flatnonzero(shape.amplitudes).max(initial=0)) + 1


def fit_signal(curve: Curve, noise: Noise, signal: Signal, *, refit_noise: bool = True) -> Fit:
    """Fit a signal, doubling the harmonics on offer until the evidence leaves some unused, unless they are fixed."""
    basis = signal.basis
    room = min(curve.freedom // _POINTS_PER_HARMONIC, _MOST_HARMONICS, _MOST_NUMBERS // (2 * curve.t.size))
    most = (
        basis.harmonics
        if basis.fixed_order
        else max(room // (1 + basis.alternates), WHOLE_HARMONICS if basis.bumps else 2)
    )
    fit = None
    while True:
        basis = replace(basis, harmonics=min(basis.harmonics, most))
        fit = climb(curve, noise, replace(signal, basis=basis), fit, rounds=3)
        fit = refine(curve, fit) if refit_noise else fit
        assert fit.shape is not None
        if basis.harmonics == most or _order(fit.shape) < basis.harmonics - 1:
            return fit
        noise, signal, basis = fit.reweighed, fit.shape.signal, replace(basis, harmonics=2 * basis.harmonics)


def as_orbit(shape: Shape, limits: tuple[float, float]) -> Signal:
    """Describe two cycles of a signal as one, to the same resolution."""
    bumps = (
        bump._replace(centre=(bump.centre + cycle) / 2, width=bump.width / 2)
        for bump in shape.signal.basis.bumps
        for cycle in (0, 1)
    )
    basis = Basis(2 * _order(shape), bumps=tuple(bumps), fixed_order=True)
    return Signal(basis, shape.signal.frequency / 2, limits)


def series_length(shape: Shape) -> int:
    """Return the number of harmonics of the plain series that stands for a fit."""
    basis = shape.signal.basis
    resolving = (math.ceil(_HARMONICS_PER_BUMP / bump.width) for bump in basis.bumps)
    return max(basis.harmonics if basis.fixed_order else _order(shape), min(max(resolving, default=0), _LONGEST_SERIES))


def band_models(curve: Curve, fit: Fit, frequency_error: float) -> tuple[Model, ...]:
    """Give each band a Fourier series on the user's scale. The fit must not alternate."""
    shape = fit.shape
    assert shape is not None
    template = Fourier(count := series_length(shape))
    to_series = shape.signal.basis.to_series(count)
    series, response = to_series @ shape.coefficients, to_series @ shape.response
    models = []
    for band in range(curve.n_bands):
        # Row 0 is the band's offset, and the others are the shape's coefficients.
        mapping = np.zeros((series.size + 1, curve.n_bands + shape.coefficients.size))
        mapping[0, band], mapping[1:, curve.n_bands :] = 1, to_series * shape.gain[band]
        parameters: Floats = np.append(fit.levels[band], series * shape.gain[band])
        covariance: Floats = mapping @ shape.covariance @ mapping.T
        slope = np.append(0, response * shape.gain[band])
        if curve.has_gains:
            parameters, covariance = _own_shape(curve, fit, band, template, parameters, covariance)
        parameters *= curve.scale[band]
        parameters[0] += curve.centre[band]
        joint = with_frequency_error(covariance * curve.scale[band] ** 2, slope * curve.scale[band], frequency_error)
        models.append(Model(template, shape.signal.frequency, curve.middle, parameters, joint))
    return tuple(models)


def _own_shape(
    curve: Curve, fit: Fit, band: int, template: Fourier, shared: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Fit a band's departure from the shared shape. A sparse band keeps to that shape, and a rich one finds its own."""
    assert fit.signal is not None
    rows, series = curve.band == band, shared[1:]
    design = template.jacobian(curve.elapsed[rows] * fit.signal.frequency, shared)
    white = (fit.noise.ordinary_variance(curve) * fit.noise.inflation)[rows]
    deviation = _BAND_DEVIATION**2 * np.sum(series**2) * np.arange(1.0, series.size // 2 + 1).repeat(2) ** -2 + 1e-12
    precision = np.zeros_like(covariance)
    precision[1:, 1:] = np.linalg.inv(AMPLITUDE_SCATTER**2 * np.outer(series, series) + np.diag(deviation))
    own = np.linalg.inv((design.T / white) @ design / fit.scale + precision)
    kept = own @ precision  # The share of the shared shape's error that the band's own points do not replace.
    # Correlated noise adds to the offset's error what the band's white noise does not account for.
    extra = np.zeros_like(covariance)
    extra[0, 0] = max(covariance[0, 0] - own[0, 0], 0)
    return shared + own @ (fit.solved[rows] @ design) / fit.scale, own + kept @ covariance @ kept.T + extra


def refit_to_order(data: Observations, model: Model, nterms: int) -> Model | None:
    """Refit one band's series with more harmonics, at its own period; None if the points cannot fix that many."""
    if len(data) < 2 * nterms + _SPARE_POINTS or np.ptp(data.y) == 0:
        return None
    curve, basis = in_order(data)[0], Basis(nterms, fixed_order=True, shrinks=False)
    fit = climb(curve, Noise.white(curve), Signal(basis, model.frequency, (model.frequency, model.frequency)))
    return band_models(curve, select_noise(curve, refine(curve, fit)), math.sqrt(model.covariance[0, 0]))[0]
