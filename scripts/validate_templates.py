"""Inject transits and detached binaries into white noise, and write the manual's tables of their recovery."""

from collections.abc import Iterator

import numpy as np
from astropy.timeseries import BoxLeastSquares
from surveys import write_table

from astropipspkg import LikelihoodPeriodogram
from astropipspkg.templates import Fourier, GaussianMixture, SuperGaussian

TRIALS = 50


def eclipse(phase: np.ndarray, width: float, ingress: float) -> np.ndarray:
    """Return a trapezoid of depth one at phase zero; ``ingress`` is a share of its half width."""
    return np.clip((1 - 2 * np.abs((phase + 0.5) % 1 - 0.5) / width) / ingress, 0, 1)


def transits() -> Iterator[list[object]]:
    """Observe planets of the Sun every half hour for 27 days."""
    t, limits = np.arange(0, 27, 1 / 48), {"minimum_period": 0.5, "maximum_period": 9}
    for snr in (0, 5, 6, 7, 9):
        rng, rows = np.random.default_rng(snr), []
        for _ in range(TRIALS):
            period = rng.uniform(1, 8)
            dip = eclipse(t / period + rng.random(), rng.uniform(0.6, 1) * 0.076 * period ** (-2 / 3), 0.2)
            flux = 1 + 1e-3 * (rng.normal(size=t.size) - snr * dip / np.linalg.norm(dip))
            ours = LikelihoodPeriodogram(t, flux, 1e-3, y_kind="flux").find_period(template=SuperGaussian(), **limits)
            boxes = BoxLeastSquares(t, flux, 1e-3).autopower([0.05, 0.08, 0.13, 0.2], **limits)
            found = [abs(p / period - 1) < 0.005 for p in (ours.period, boxes.period[boxes.power.argmax()])]
            rows.append([*found, ours.probability, ours.false_alarm_probability < 0.01])
        yield [snr, *(f"{share:.0%}" for share in np.mean(rows, axis=0))]


def binaries() -> Iterator[list[object]]:
    """Observe binaries with V-shaped eclipses at random times over 1000 days."""
    for points in (100, 200, 400):
        rng, rows = np.random.default_rng(points), []
        for _ in range(TRIALS):
            t, period, width, depth = (
                rng.uniform(0, 1000, points),
                rng.uniform(1, 10),
                rng.uniform(0.03, 0.1),
                rng.uniform(0.2, 0.8),
            )
            second = rng.uniform(0.2, 0.8) * eclipse(t / period - rng.uniform(0.45, 0.55), width, 1)
            periodogram = LikelihoodPeriodogram(
                t, rng.normal(15 + depth * (eclipse(t / period, width, 1) + second), 0.02), 0.02
            )
            results = (
                periodogram.find_period(template=shape, minimum_period=0.4, maximum_period=30)
                for shape in (GaussianMixture(), Fourier())
            )
            rows.append([abs(1 / result.period - 1 / period) * 1000 < 0.5 for result in results])
        yield [points, *(f"{share:.0%}" for share in np.mean(rows, axis=0))]


if __name__ == "__main__":
    write_table(
        "transits", ["SNR", "SuperGaussian", "BoxLeastSquares", "mean probability", "FAP below 0.01"], transits()
    )
    write_table("binaries", ["points", "GaussianMixture", "Fourier"], binaries())
