"""Time whole searches and small calls, and measure how cost and memory grow."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import light_curve
import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from timing import median_seconds, peak_megabytes, star

from astropipspkg import LikelihoodPeriodogram, find_period
from astropipspkg.batch import periodograms
from astropipspkg.simulate import rrab_shape


def whole_search() -> None:
    """Compare our whole answer with the peer's bare five-term grid, at ten samples a peak."""
    t, _, dy = star(60)
    data = t, np.random.default_rng(0).normal(rrab_shape(t / 0.55), dy), dy
    ours, nifty = median_seconds(
        lambda: LikelihoodPeriodogram(*data).find_period(minimum_period=0.1, maximum_period=4),
        lambda: nifty_ls.lombscargle(*data, fmin=0.25, fmax=10, Nf=int(97.5 * np.ptp(data[0])), nterms=5),
    )
    print(f"find_period: {1e3 * ours:.0f} ms, {nifty / ours:.1f} times as fast as the grid of nifty-ls")


def survey_stars() -> None:
    """Compare our whole answer with no settings with the peer's bare one-term grid, at five samples a peak."""
    rng = np.random.default_rng(0)
    t, dy = np.sort(rng.integers(0, 3650, 800) + rng.uniform(0, 0.3, 800)), np.full(800, 0.03)
    bands = rng.choice([*"ugrizy"], t.size)
    for name, y in (("constant", rng.normal(15, dy)), ("RR Lyrae", rng.normal(rrab_shape(t / 0.55), dy))):
        ours, nifty = median_seconds(
            partial(find_period, t, y, dy, bands=bands),
            partial(nifty_ls.lombscargle, t, y, dy, fmin=1 / 3650, fmax=25, Nf=5 * 25 * 3650),
        )
        print(f"find_period, {name} star, six bands: {1e3 * ours:.0f} ms; one term by nifty-ls {1e3 * nifty:.0f} ms")


def small_call() -> None:
    """Compare 60 points and 2049 frequencies with light-curve and astropy; ours and astropy's include construction."""
    data, frequency = star(60), np.linspace(0, 4, 2049)
    peer = light_curve.Periodogram(freqs=2 * np.pi * frequency, fast=True)
    ours, compiled = median_seconds(
        lambda: LikelihoodPeriodogram(*data).power(frequency), lambda: peer.power(*data[:2]), runs=500
    )
    (theirs,) = median_seconds(lambda: LombScargle(*data).power(frequency[1:]), runs=50)
    print(f"small call: {1e3 * ours:.2f} ms, light-curve {1e3 * compiled:.2f} ms, LombScargle {1e3 * theirs:.2f} ms")


def many_stars() -> None:
    """Compare 500 stars that share 200 times, on 20,000 frequencies, with the batch of nifty-ls."""
    (t, _, dy), frequency = star(200), 0.25 + np.arange(20_000) / 2000
    y = np.random.default_rng(0).normal(0, dy, (500, t.size))
    ours, nifty = median_seconds(
        lambda: periodograms(t, y, dy, frequency),
        lambda: nifty_ls.lombscargle(t, y, dy, fmin=frequency[0], fmax=frequency[-1], Nf=frequency.size),
        runs=3,
    )
    rate = 4 * y.size * frequency.size / ours / 1e9
    print(f"500 stars: {ours:.2f} s, at {rate:.0f} GFLOP/s; nifty-ls {nifty:.2f} s")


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
    periodogram = LikelihoodPeriodogram(*star(600), y_kind="mag")
    periodogram.find_period(minimum_period=20)
    before, start = peak_megabytes(), time.perf_counter()
    periodogram.find_period(minimum_period=3000 * 8 / 1e7)
    extra = peak_megabytes() - before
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
    (bare,) = median_seconds(lambda: subprocess.run([sys.executable, "-c", "import astropy.timeseries"]), runs=1)
    print(f"import astropy.timeseries: {bare:.1f} s")


if __name__ == "__main__":
    for benchmark in (memory, whole_search, survey_stars, small_call, many_stars, growth, start_up):
        benchmark()
