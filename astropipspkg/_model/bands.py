"""Each band's own light curve, from one fit of all bands under the noise that they share."""

import numpy as np

from astropipspkg._model.curve import AMPLITUDE_SCATTER, Curve
from astropipspkg._model.evidence import MOST_NUMBERS, Fit, Shape, fixed_columns
from astropipspkg._model.least_squares import inverse_root
from astropipspkg._typing import Floats

_BAND_DEVIATION = 0.14  # The rms by which two bands' first harmonics differ, beyond their gains, as a share of them.
_DEPARTING_HARMONICS = 12  # Higher ones follow the shared shape.


def _departures(curve: Curve, shape: Shape, used: int) -> Floats:
    """Return the ways in which a band may depart from the shared coefficients: a column each, of unit prior variance.

    They are the error of its gain, the depth of each eclipse, and each of the lower harmonics.
    """
    basis, shared = shape.signal.basis, shape.coefficients[:used]
    room = max(MOST_NUMBERS // (2 * curve.t.size * curve.n_bands), 1)
    numbers = np.maximum(basis.numbers[: min(_DEPARTING_HARMONICS, room)], 1).repeat(2)
    depths = np.abs(shared[: basis.n_local])
    widths = _BAND_DEVIATION * np.append(depths, np.linalg.norm(shape.amplitudes) / numbers)[:used]
    return np.column_stack([AMPLITUDE_SCATTER * shared, np.eye(used, widths.size) * widths])


def band_posteriors(curve: Curve, fit: Fit) -> list[tuple[Floats, Floats]]:
    """Return the mean and the covariance of each band's offset and coefficients, at a fixed frequency.

    The band with the most points has the shared shape, and each other band may depart from it. So a sparse band keeps
    to that shape and has no say in it, and a rich one finds its own.
    """
    shape, count = fit.shape, curve.n_bands
    assert shape is not None
    if not curve.has_gains:
        rows = [np.r_[band, count : len(shape.covariance)] for band in range(count)]
        means = (np.append(level, shape.coefficients) for level in fit.levels)
        return [(mean, shape.covariance[np.ix_(own, own)]) for mean, own in zip(means, rows, strict=True)]

    (fixed, ridge), prior = fixed_columns(curve, fit.noise), shape.ridges[0]
    waves = shape.signal.basis.at(shape.signal.frequency * curve.elapsed).values[:, : prior.size]
    waves *= shape.gain[curve.band, None]
    departures, others = _departures(curve, shape, prior.size), np.delete(np.arange(count), curve.main_band)
    departing = waves @ departures
    design = np.column_stack([fixed, waves, *(departing * (curve.band == band)[:, None] for band in others), curve.y])
    ridge = np.concatenate([ridge, prior, np.full(others.size * departures.shape[1], fit.scale)])
    whitened = fit.noise.covariance(curve).whiten(design)
    gram = whitened.T @ whitened
    root = inverse_root(gram[:-1, :-1], ridge)
    mean = root @ (gram[-1, :-1] @ root)

    first, posteriors = fixed.shape[1], list[tuple[Floats, Floats]]()
    for band in range(count):
        mapping = np.zeros((1 + shape.coefficients.size, ridge.size))
        own = mapping[1 : 1 + prior.size]
        mapping[0, band], own[:, first : first + prior.size] = 1, np.eye(prior.size)
        if band != curve.main_band:
            start = first + prior.size + int(np.searchsorted(others, band)) * departures.shape[1]
            own[:, start : start + departures.shape[1]] = departures
        own *= shape.gain[band]
        spread = mapping @ root
        posteriors.append((mapping @ mean, fit.scale * spread @ spread.T))
    return posteriors
