"""Give the same injected planets to `find_transits`, BLS and TLS, and write the manual's table of their recovery."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from astropy.timeseries import BoxLeastSquares
from scipy.signal import savgol_filter
from surveys import write_table
from threadpoolctl import threadpool_limits
from transitleastsquares import transitleastsquares

from astropipspkg import set_num_threads, simulate
from astropipspkg.transits import find_transits

T, NOISE, SHORTEST, LONGEST = np.arange(0, 27, 1 / 48), 3e-4, 0.6, 13
PLANETS, NULLS, RATE = 50, 100, 0.05
FILTER_POINTS = 37  # Three quarters of a day.


def ours(flux: np.ndarray, _: np.ndarray) -> tuple[float, float]:
    """Return the period and the significance. This one is given the star as it is."""
    options = {"minimum_period": SHORTEST, "maximum_period": LONGEST, "false_alarm_probability": 0.3, "max_planets": 1}
    planets = find_transits(T, flux, NOISE, y_kind="flux", **options).planets
    return (planets[0].period, -planets[0].log10_false_alarm_probability) if planets else (np.nan, 0)


def boxes(_: np.ndarray, flat: np.ndarray) -> tuple[float, float]:
    """Return the period and the likelihood of astropy's best box."""
    found = BoxLeastSquares(T, flat, NOISE).autopower(
        [0.05, 0.08, 0.13, 0.2], minimum_period=SHORTEST, maximum_period=LONGEST
    )
    return found.period[found.power.argmax()], found.power.max()


def tls(_: np.ndarray, flat: np.ndarray) -> tuple[float, float]:
    """Return the period and the signal detection efficiency of TLS."""
    options = {"period_min": SHORTEST, "period_max": LONGEST, "use_threads": 1, "show_progress_bar": False}
    found = transitleastsquares(T, flat, verbose=False).power(verbose=False, **options)
    return found.period, found.SDE


def trial(case: tuple[int, float, float]) -> list[list[float]]:
    """Return, for each method, whether the period was right, the significance, and the seconds."""
    (seed, snr, activity), rows = case, []
    rng = np.random.default_rng([seed, int(snr)])
    period = rng.uniform(1, 8)
    orbit = {"epoch": rng.uniform(0, period), "impact_parameter": rng.uniform(0, 0.8), "exposure": T[1]}
    dip = 1 - simulate.transit(T, period, 0.02, **orbit)
    star = activity * simulate.spots(T, rng.uniform(3, 8), seed=rng)
    flux = rng.normal(1 - star + star.mean() - NOISE * snr * dip / np.linalg.norm(dip), NOISE)
    flat = flux / savgol_filter(flux, FILTER_POINTS, 2) if activity else flux
    set_num_threads(1)
    for method in (ours, boxes, tls):
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            start, (found, score) = time.process_time(), method(flux, flat)
        rows.append([abs(found / period - 1) < 0.01, score, time.process_time() - start])
    return rows


def rows(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
    """Set each method's threshold on stars with no planet, and count the planets above it."""
    for name, activity, ratios in (("quiet", 0, (6, 8)), ("spotted", 0.003, (8, 10))):
        nulls = np.array(list(pool.map(trial, [(seed, 0, activity) for seed in range(NULLS)])))
        threshold = np.nanquantile(nulls[..., 1], 1 - RATE, axis=0)
        for snr in ratios:
            found = np.array(list(pool.map(trial, [(seed, snr, activity) for seed in range(PLANETS)])))
            yield [
                f"{name}, S/N {snr}: found",
                *(f"{x:.0%}" for x in np.mean(found[..., 0] * (found[..., 1] > threshold), 0)),
            ]
        yield [f"{name}: core-seconds a search", *(f"{x:.2f}" for x in np.median(found[..., 2], axis=0))]
        for stated in (0.01, 0.1):
            yield [
                f"{name}, no planet: stated FAP below {stated}",
                f"{np.mean(nulls[:, 0, 1] > -np.log10(stated)):.0%}",
                "",
                "",
            ]


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        write_table("planets", ["", "find_transits", "BLS", "TLS"], rows(workers))
