"""Train the network of `classify`, on stars that are thinned, made noisier and moved to other bands at random."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from labelled_stars import PULSATING, Star
from loky import ProcessPoolExecutor
from sklearn.neural_network import MLPClassifier

from astropipspkg._data.bands import wavelength
from astropipspkg._data.observations import validate
from astropipspkg._model.curve import as_modelled, in_order
from astropipspkg._model.traits import V_TO_I_AMPLITUDE, V_TO_I_PHASE, redness
from astropipspkg.classification._fold import fold_features
from astropipspkg.classification._network import N_AMPLITUDES, Network

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ASTROPIPS_NUM_THREADS": "1"}
EXAMPLES_PER_CLASS, MOST_COPIES = 3500, 60
PERCEPTRONS, HIDDEN, EPOCHS, DECAY = 6, (128, 64), 40, 0.05
BANDS, BAND_SHARES = ("B", "g", "V", "r", "I"), (0.05, 0.15, 0.4, 0.2, 0.2)
UNNAMED_SHARE, UNSCALED_SHARE = 0.5, 0.05  # Of the examples whose band, or whose scale in magnitudes, is hidden.
FEWEST_POINTS = 25
# These classes go on below the amplitudes that surveys reach, so some copies are scaled down, noise and all.
QUIET_CLASSES, QUIET_SHARE = ("ROT", "DSCT", "SR"), 0.25


def _fitted_harmonics(t: np.ndarray, mag: np.ndarray, period: float) -> np.ndarray:
    """Return the value of each of six harmonics at each time, as complex numbers."""
    waves = np.exp(2j * np.pi * np.outer(t / period, np.arange(1, 7)))
    design = np.column_stack([waves.real, waves.imag])
    fitted = np.linalg.solve(design.T @ design + np.eye(12), design.T @ (mag - mag.mean()))
    return waves * (fitted[:6] - 1j * fitted[6:])


def transplanted(donor: Star, period: float, amplitude: float, harmonics: list[complex]) -> Star:
    """Give a light curve the period, the amplitude and the ``R_k1 exp(i phi_k1)`` of a row of a catalogue.

    It keeps its own higher harmonics, its noise and its sampling, which the catalogue does not list.
    """
    t, mag = donor.curve.time.to_numpy(), donor.curve.mag.to_numpy()
    own = _fitted_harmonics(t, mag, donor.period)
    size, turn = np.abs(own[0, 0]), own[:, 0] / np.abs(own[:, 0])
    for k, ratio in enumerate(harmonics, 2):
        own[:, k - 1], old = size * ratio * turn**k, own[:, k - 1].copy()
        mag = mag + (own[:, k - 1] - old).real
    scale = amplitude / np.ptp(own.sum(axis=1).real)
    columns = {"time": t * period / donor.period, "mag": 15 + scale * (mag - mag.mean())}
    return donor._replace(period=period, curve=donor.curve.assign(**columns, mag_err=scale * donor.curve.mag_err))


def examples(job: tuple[Star, int, int]) -> np.ndarray:
    """Return the features of some copies of a star, each as another survey might have seen it."""
    star, copies, seed = job
    rng, rows = np.random.default_rng(seed), []
    t, mag, error = (star.curve[name].to_numpy() for name in ("time", "mag", "mag_err"))
    harmonics, level = _fitted_harmonics(t, mag, star.period), np.median(mag)
    for _ in range(copies):
        band, scale, values = rng.choice(BANDS, p=BAND_SHARES), rng.lognormal(0, 0.08), mag - level
        if star.label in PULSATING:
            shift = redness(wavelength(band)) - redness(wavelength(star.curve.band.iloc[0]))
            values = values + (harmonics @ (np.exp(1j * V_TO_I_PHASE * shift * np.arange(6)) - 1)).real
            scale *= V_TO_I_AMPLITUDE**-shift
        if star.label in QUIET_CLASSES and star.survey != "simulated" and rng.random() < QUIET_SHARE:
            scale *= np.exp(rng.uniform(np.log(0.1), 0))
        added = (rng.random() < 0.5) * values.std() * rng.uniform(0, 0.5)
        # Narrow eclipses are found only in many points.
        fewest = t.size / 3 if star.label in ("EA", "EP") else FEWEST_POINTS
        count = t.size if rng.random() < 0.4 else int(np.exp(rng.uniform(np.log(min(fewest, t.size)), np.log(t.size))))
        kept = rng.permutation(t.size)[:count]
        errors = np.hypot(error[kept] * rng.lognormal(0, 0.25), added) * scale
        bands = None if rng.random() < UNNAMED_SHARE else np.full(count, band)
        data = validate(t[kept], level + scale * rng.normal(values[kept], added), errors, bands, "mag")[0]
        rows.append(fold_features(in_order(as_modelled(data))[0], star.period))
        rows[-1][:N_AMPLITUDES] = np.nan if rng.random() < UNSCALED_SHARE else rows[-1][:N_AMPLITUDES]
    return np.array(rows)


def all_examples(stars: Sequence[Star]) -> list[np.ndarray]:
    """Make about as many examples of each class."""
    counts = Counter(star.label for star in stars)
    jobs = [(star, min(-(-EXAMPLES_PER_CLASS // counts[star.label]), MOST_COPIES), n) for n, star in enumerate(stars)]
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        return list(pool.map(examples, jobs, chunksize=50))


def _perceptron(job: tuple[np.ndarray, np.ndarray, int]) -> MLPClassifier:
    inputs, labels, seed = job
    rng = np.random.default_rng(seed)
    rows = np.concatenate([rng.choice(np.flatnonzero(labels == one), EXAMPLES_PER_CLASS) for one in np.unique(labels)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It is stopped before it converges, on purpose.
        model = MLPClassifier(HIDDEN, alpha=DECAY, max_iter=EPOCHS, batch_size=256, random_state=seed)
        return model.fit(inputs[rows].astype(np.float32), labels[rows])


def train_network(classes: Sequence[str], features: Sequence[np.ndarray]) -> Network:
    """Train on the class and the examples of each star."""
    table = np.concatenate(features)
    labels = np.repeat(classes, list(map(len, features)))
    centre, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        inputs = Network.inputs(table, centre, spread)
        models = list(pool.map(_perceptron, [(inputs, labels, seed) for seed in range(PERCEPTRONS)]))
    weights, biases = (
        tuple(np.array(layer) for layer in zip(*(getattr(model, name) for model in models), strict=True))
        for name in ("coefs_", "intercepts_")
    )
    return Network(tuple(models[0].classes_.tolist()), centre, spread, weights, biases)
