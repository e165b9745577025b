"""Time whole searches and small calls, and measure how cost and memory grow."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from timing import median_seconds, star

from astropipspkg import LikelihoodPeriodogram


def whole_search() -> None:
    """Compare our whole answer with the peer's bare five-term grid, at ten samples a peak."""
    data = star(60)
    ours, nifty = median_seconds(
        lambda: LikelihoodPeriodogram(*data).find_period(minimum_period=0.1, maximum_period=4),
        lambda: nifty_ls.lombscargle(*data, fmin=0.25, fmax=10, Nf=int(97.5 * np.ptp(data[0])), nterms=5),
    )
    print(f"find_period: {1e3 * ours:.0f} ms, {nifty / ours:.1f} times as fast as the grid of nifty-ls")


def small_call() -> None:
    """Compare 50 points and 1000 frequencies with astropy, construction included."""
    data, frequency = star(50), np.linspace(0.1, 2, 1000)
    ours, theirs = median_seconds(
        *(lambda c=c: c(*data).power(frequency) for c in (LikelihoodPeriodogram, LombScargle)), runs=200
    )
    print(f"small call: {1e3 * ours:.2f} ms, LombScargle {1e3 * theirs:.2f} ms")


def growth() -> None:
    """Take ten times the points, or ten times the frequencies."""
    jobs = [
        (star(points), 0.25 + np.arange(size) / 30_000)
        for points, size in ((20_000, 300_000), (200_000, 300_000), (20_000, 3_000_000))
    ]
    base, points, frequencies = median_seconds(
        *(lambda j=j: LikelihoodPeriodogram(*j[0], nterms=5).power(j[1]) for j in jobs), runs=3
    )
    print(f"cost of ten times the points: {points / base:.1f}; of ten times the frequencies: {frequencies / base:.1f}")


def memory() -> None:
    """Search ten million frequencies. This comes first, since the peak of a process never falls."""
    periodogram = LikelihoodPeriodogram(*star(600))
    periodogram.find_period(minimum_period=20)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    periodogram.find_period(minimum_period=3000 * 8 / 1e7)
    extra = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    print(f"ten million frequencies: {time.perf_counter() - start:.1f} s, {extra:.0f} MB more")


def start_up() -> None:
    """Run the command on a file of 330 points with an empty cache, and again."""
    with tempfile.TemporaryDirectory() as folder:
        t, y, dy = star(330)
        np.savetxt(path := f"{folder}/star.dat", np.transpose([t + 2000, y + 18, dy]), fmt=["%.5f", "%.3f", "%.3f"])
        for label in ("first run ever", "later runs"):
            start, command = time.perf_counter(), [sys.executable, "-m", "astropipspkg", "period", path]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, stdout=subprocess.DEVNULL, check=True)
            print(f"astropips period, {label}: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    for benchmark in (memory, whole_search, small_call, growth, start_up):
        benchmark()
