"""From the keywords of ``find_period`` to a solution."""

from typing import Any

from astropipspkg._data.observations import Observations
from astropipspkg._search import marginal, paper
from astropipspkg._search.settings import MAX_TERMS, Settings, period_range, positive_number, whole_number
from astropipspkg._search.solution import Solution

_DEFAULTS: dict[str, dict[str, Any]] = {
    "marginal": {"samples_per_peak": 8, "n_peaks": 64, "peak_samples": 16},
    "paper": {"nterms": 5, "samples_per_peak": 5, "n_peaks": 7, "peak_samples": 500},
}


def resolve(data: Observations, recipe: str, minimum_period: Any, maximum_period: Any, **given: Any) -> Settings:
    """Check the keywords and the data against each other, and fill in the recipe's defaults."""
    if recipe not in _DEFAULTS:
        raise ValueError(f"recipe must be {' or '.join(map(repr, _DEFAULTS))}; got {recipe!r}.")
    options = given | {name: value for name, value in _DEFAULTS[recipe].items() if given[name] is None}
    nterms = None if options["nterms"] is None else whole_number(options["nterms"], "nterms", 1, MAX_TERMS)
    purpose = "a period search" if nterms is None else f"a period search with nterms={nterms}"
    data.require_points(len(data.band_names) + 2 * (nterms or 1) + 3, purpose)
    data.require_variation()
    settings = Settings(
        recipe,
        *period_range(data, minimum_period, maximum_period),
        nterms=nterms,
        samples_per_peak=positive_number(options["samples_per_peak"], "samples_per_peak"),
        n_peaks=whole_number(options["n_peaks"], "n_peaks", 1, 10_000),
        peak_samples=whole_number(options["peak_samples"], "peak_samples", 5, 10_000_000),
        n_shuffles=whole_number(options["n_shuffles"], "n_shuffles", 2, 1_000_000),
        seed=whole_number(options["seed"], "seed", 0),
    )
    settings.grid(data.timespan)
    return settings


def solve(data: Observations, settings: Settings) -> Solution:
    """Run the recipe that the settings name."""
    return (paper if settings.recipe == "paper" else marginal).search(data, settings)
