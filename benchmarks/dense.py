"""Time the searches of space photometry, each in a process of its own so that its memory shows."""

import os
import time
from collections.abc import Callable
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from celerite2 import GaussianProcess, terms
from scipy.optimize import minimize
from timing import median_seconds, peak_megabytes

from astropipspkg import LikelihoodPeriodogram, find_period, read_lightcurve, simulate
from astropipspkg.binaries import fit_binary

RNG = np.random.default_rng(0)


def spotted(days: float, minutes: float) -> Callable[[], object]:
    """Search a star that turns in three days, and whose spots come and go."""
    t = np.arange(0, days, minutes / 1440)
    size, drift = (np.interp(t, np.arange(0, days + 9, 9), RNG.normal(size=int(np.ceil(days / 9)) + 1)) for _ in "ab")
    y = RNG.normal(12 + 0.003 * (2 + size) * np.sin(2 * np.pi * t / 3 + drift), 0.001)
    return LikelihoodPeriodogram(t, y, 0.001).find_period


def rich(modes: int = 200) -> Callable[[], object]:
    """Prewhiten four years of Kepler's long cadence."""
    t = np.arange(70_000) * 0.0204
    y = RNG.normal(12, 0.001, t.size)
    for frequency in RNG.uniform(3, 24, modes):
        y += 10 ** RNG.uniform(-4, -2.5) * np.sin(2 * np.pi * (frequency * t + RNG.random()))
    return lambda: print(len(LikelihoodPeriodogram(t, y, 0.001).find_modes(max_modes=300).modes), "modes:", end=" ")


def binary() -> Callable[[], object]:
    """Search and fit an eccentric binary in a TESS sector at two minutes, and time its minima."""
    t = np.arange(0, 27, 2 / 1440)
    star = t, RNG.normal(12 + simulate.eclipsing_binary(t, 3.1, e_cos_omega=0.1), 0.001), 0.001
    fit_binary((t[::20], star[1][::20], 0.001))  # This loads its kernels.
    return lambda: fit_binary(star).minima()


def visual() -> Callable[[], object]:
    """Search the AAVSO's estimates of R Sct, if the folder of real data is at hand."""
    path = Path(os.environ.get("ASTROPIPS_TEST_DATA", ""), "archives", "aavso", "RSct.tsv")
    return partial(find_period, read_lightcurve(path)) if path.exists() else partial(print, "no file for", end=" ")


def against_celerite() -> None:
    """Compare the search of a TESS sector with one fit of celerite2's rotation kernel, from a good start."""
    search = spotted(27, 2)
    t, y = search.__self__.t, search.__self__.y

    def cost(x: np.ndarray) -> float:
        sigma, period, quality, white = np.exp(x)
        kernel = terms.RotationTerm(sigma=sigma, period=period, Q0=quality, dQ=1, f=0.5)
        return -GaussianProcess(kernel, t=t, yerr=white, mean=y.mean()).log_likelihood(y)

    start = np.log([0.005, 3, 3, 0.001])
    ours, peer = median_seconds(search, partial(minimize, cost, start, bounds=np.add.outer(start, [-3, 3])), runs=3)
    print(f"a TESS sector: {ours:.2f} s; one fit by celerite2 {peer:.2f} s")


CASES = {
    "a Kepler quarter": lambda: spotted(90, 30),
    "a TESS sector at two minutes": lambda: spotted(27, 2),
    "200,000 points": lambda: spotted(278, 2),
    "a binary in a TESS sector": binary,
    "28,000 estimates of R Sct": visual,
    "200 modes in 70,000 points": rich,
}


def run(name: str) -> None:
    """Time one case, after a small search that loads the kernels."""
    spotted(27, 120)()
    call, start = CASES[name](), time.perf_counter()
    call()
    print(f"{name}: {time.perf_counter() - start:.1f} s, {peak_megabytes():.0f} MB", flush=True)


if __name__ == "__main__":
    for case in CASES:
        (process := get_context("spawn").Process(target=run, args=(case,))).start()
        process.join()
    against_celerite()
