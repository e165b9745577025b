"""Rerun the study of section 5 of Murakami et al. (2022), and write the manual's tables of it."""

import warnings
from collections.abc import Iterator

import astropy.units as u
import numpy as np
from astropy.timeseries import LombScargle, TimeSeries
from surveys import data_folder, read_survey, write_table

from astropipspkg import find_period, simulate
from astropipspkg.exceptions import ResultWarning

TRIALS = 60
RANGE = {"minimum_period": 0.1 * u.day, "maximum_period": 4 * u.day}
OBSERVING = {
    "n_points": (20, 35, 50, 80),
    "days_between": (1, 3, 15),
    "window_ratio": (1, 30, 100),
    "snr": (1, 1.5, 2, 3),
}
SEARCH = {"nterms": (1, 2, 3, 4, 5, 7), "samples_per_peak": (2, 10), "n_peaks": (1, 20), "peak_samples": (50, 250)}


def observe(stars: list, **setup: float) -> Iterator[TimeSeries]:
    """Resample the stars in turn; every method sees the same curves."""
    for trial in range(TRIALS):
        star, curve = stars[trial % len(stars)]
        yield simulate.from_star(curve, star["period"], seed=trial, **setup)


def measure(curves: list[TimeSeries], method: str, **keywords: object) -> np.ndarray:
    """Return each curve's relative deviation, and that deviation in units of the stated error."""
    keywords, rows = RANGE | keywords, []
    for curve in curves:
        if method == "LombScargle":
            frequency, power = LombScargle.from_timeseries(curve, "mag", "mag_err").autopower(
                minimum_frequency=1 / keywords["maximum_period"], maximum_frequency=1 / keywords["minimum_period"]
            )
            period, error = 1 / frequency[power.argmax()], np.nan * u.day
        else:
            result = find_period(curve, recipe=method, **keywords)
            period, error = result.period, result.period_err
        deviation = abs(period - curve.meta["period"])
        rows.append([float(deviation / curve.meta["period"]), float(deviation / error)])
    return np.array(rows)


def cell(rows: np.ndarray) -> str:
    """Give the share within 0.5%, and the median deviation of those in parts per million."""
    found = rows[:, 0] < 0.005
    return f"{found.mean():.0%} ({np.median(rows[found, 0]) * 1e6:.0f})" if found.any() else "0%"


def main() -> None:
    """Vary the observing, the search and the type of star."""
    warnings.simplefilter("ignore", ResultWarning)
    ogle = sorted(read_survey(data_folder(__doc__) / "ogle", "I"), key=lambda pair: float(pair[0]["period_err"] or 1))
    single = [pair for pair in ogle if np.ma.is_masked(pair[0]["period2"])]
    kinds = {kind: [pair for pair in single if pair[0]["type"] == kind] for kind in ("RRab", "RRc", "DCEP")}
    sample, methods = kinds["RRab"][:16] + kinds["RRc"][:4], ("paper", "marginal", "LombScargle")
    columns, pulls = ["paper's recipe", "default", "LombScargle"], {method: [] for method in methods}

    def by_observing() -> Iterator[list[object]]:
        for name, values in OBSERVING.items():
            for value in values:
                curves = list(observe(sample, **{name: value}))
                results = {method: measure(curves, method) for method in methods}
                for method, rows in results.items():
                    pulls[method] += list(rows[rows[:, 0] < 0.005, 1])
                yield [f"{name} = {value}", *map(cell, results.values())]

    def by_search() -> Iterator[list[object]]:
        curves = list(observe(sample, n_points=35, snr=3))
        yield ["defaults", *(cell(measure(curves, method)) for method in methods)]
        for name, values in SEARCH.items():
            for value in values:
                yield [f"{name} = {value}", *(cell(measure(curves, m, **{name: value})) for m in methods[:2]), ""]

    def by_type() -> Iterator[list[object]]:
        fundamental = [pair for pair in kinds["DCEP"] if pair[0]["subtype"] == "F" and pair[0]["period"] < 20]
        for kind, stars in (kinds | {"DCEP": fundamental}).items():
            for points in (25, 50):
                curves = list(observe(stars[:20], n_points=points))
                yield [
                    f"{kind}, {points} points",
                    *(cell(measure(curves, m, maximum_period=30 * u.day)) for m in methods),
                ]

    def errors() -> Iterator[list[object]]:
        for label, low, high in (("within a factor of ten", 0.1, 10), ("under 1 sigma", 0, 1), ("under 2 sigma", 0, 2)):
            yield [label, *(f"{np.mean([low < pull < high for pull in pulls[m]]):.0%}" for m in methods[:2])]

    write_table("paper_observing", ["setting", *columns], by_observing())
    write_table("paper_errors", ["deviation against stated error", *columns[:2]], errors())
    write_table("paper_search", ["setting", *columns], by_search())
    write_table("paper_types", ["stars", *columns], by_type())


if __name__ == "__main__":
    main()
