"""Simulated stars for the tests."""

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.timeseries import TimeSeries

from astropipspkg.simulate import rrab_shape

PERIOD = 0.5713


def sinusoid(phase):
    return 15 + 0.3 * np.sin(2 * np.pi * phase)


def binary(primary, secondary, width):
    """Return the shape of two eclipses of these depths, each lasting the share ``width`` of the orbit."""

    def eclipse(phase):
        return np.maximum(1 - 2 * abs((phase + 0.5) % 1 - 0.5) / width, 0) ** 1.5

    return lambda phase: 15 + primary * eclipse(phase) + secondary * eclipse(phase - 0.5)


def observe(shape=rrab_shape, period=PERIOD, points=80, timespan=100, noise=0.03, seed=0, nightly=False):
    """Return times, magnitudes and errors; ``nightly`` keeps the times within two hours of midnight."""
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, timespan, points)
    t = np.sort(np.floor(t) + rng.uniform(-0.08, 0.08, points) if nightly else t)
    dy = noise * rng.uniform(0.7, 1.3, points)
    return t, shape(t / period % 1) + rng.normal(0, dy), dy


def as_series(t, y, dy, **columns):
    """Make a light curve whose day zero is MJD 59000 (TDB)."""
    data = {"mag": y * u.mag, "mag_err": dy * u.mag, **columns}
    return TimeSeries(time=Time(59000, t, format="mjd", scale="tdb"), data=data)


def random_walk(t, timescale, rng):
    """Return a damped random walk of unit variance."""
    memory, value = np.exp(-np.diff(t, prepend=-np.inf) / timescale), 0.0
    steps = rng.normal(size=t.size) * np.sqrt(1 - memory**2)
    return np.array([value := kept * value + step for kept, step in zip(memory, steps, strict=True)])


def spotted(t, period, turns, rng):
    """Return the dimming by two dozen spots, each of which lives for about this many turns."""
    born, longitude = rng.uniform(t[0] - turns * period, t[-1] + turns * period, 24), rng.random(24)
    size = np.exp(-(((t[:, None] - born) / (turns * period)) ** 2))
    return np.sum(size * np.clip(np.cos(2 * np.pi * (t[:, None] / period - longitude)), 0, 1), axis=1)
