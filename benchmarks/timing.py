"""Timing helpers and the star that the benchmarks share."""

import sys
import time
from collections.abc import Callable

import numpy as np

FREQUENCY = 0.25 + np.arange(300_000) / 30_000


def median_seconds(*calls: Callable[[], object], runs: int = 7) -> list[float]:
    """Time the calls in turn, after one run each to warm up."""
    seconds = np.empty((runs + 1, len(calls)))
    for row in seconds:
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[index] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0).tolist()


def star(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Observe a sinusoid at random times over 3000 days."""
    rng = np.random.default_rng(points)
    t, dy = np.sort(rng.uniform(0, 3000, points)), rng.uniform(0.02, 0.05, points)
    return t, 0.3 * np.sin(2 * np.pi * t / 0.55) + rng.normal(0, dy), dy


def peak_megabytes() -> float:
    """Return the most memory that this process has held. Not on Windows."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
