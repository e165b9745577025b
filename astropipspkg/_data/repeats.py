"""Rows that repeat a measurement, as from overlapping downloads or from two reductions of the same images.

Counted as independent, they would shrink every error and pass for noise that is far smaller than it is.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from astropipspkg._data.observations import Observations, describe_counts
from astropipspkg._typing import Booleans, Floats, Integers
from astropipspkg.exceptions import _warn

# Two pipelines may time one exposure this many days apart: by rounding to three decimals, or as UTC and TDB (69 s).
_SAME_EXPOSURE = 0.001
_SHARE_OF_CADENCE = 0.1  # In fast photometry, they must also be much closer than successive exposures are.
# Copies differ by less than this share of what independent points would. Looser pairs are fitted as correlated noise.
_AGREEMENT = 0.25
# With no errors, only the change between exposures bounds the noise, and that may be all signal.
_AGREEMENT_WITHOUT_ERRORS = 0.01
_CLOSER_FOR_TWO_BANDS = 0.1  # A band is left out only if it is a copy of another, but for its zero point.
_MOST_PIPELINES = 3  # More rows at about one time are a burst of exposures.
_FEWEST_PAIRS = 5  # Independent pairs agree that well one time in five, so a few say nothing.


def _identical(data: Observations) -> Booleans:
    """Mark each row that has the band, the time and the value of an earlier one."""
    order = np.lexsort((data.y, data.t, data.band))
    repeated = np.zeros(len(data), bool)
    repeated[order[1:]] = np.all([np.diff(column[order]) == 0 for column in (data.band, data.t, data.y)], axis=0)
    return repeated


def _copies(days: Floats, y: Floats, dy: Floats | None, agreement: float) -> Booleans:
    """Mark the later rows of each exposure, if those differ by under this share of what independent ones would."""
    order, copies = np.argsort(days, kind="stable"), np.zeros(days.size, bool)
    gaps, steps = np.diff(days[order]), np.abs(np.diff(y[order]))
    if np.count_nonzero(gaps <= _SAME_EXPOSURE) < _FEWEST_PAIRS:
        return copies
    paired = gaps <= min(_SAME_EXPOSURE, _SHARE_OF_CADENCE * float(np.quantile(gaps, 0.9)))
    exposure = np.cumsum(np.append(True, ~paired))
    paired &= np.bincount(exposure)[exposure[1:]] <= _MOST_PIPELINES
    if paired.sum() < _FEWEST_PAIRS or paired.all():
        return copies
    # Pipelines can differ by a zero point. This spread is 0.6 sigma for differences without one, and 1 with.
    spread = np.quantile(np.abs(steps[paired] - np.median(steps[paired])), 0.9) / ndtri(0.95)
    independent = np.median(steps[~paired]) / ndtri(0.75)
    if dy is not None:
        independent = min(independent, np.sqrt(2) * np.median(dy[order[1:][paired]]))
    if spread < 0.6 * independent * agreement:
        copies[:] = True
        copies[np.minimum.reduceat(order, np.flatnonzero(np.append(True, ~paired)))] = False
    return copies


def distinct_rows(data: Observations) -> tuple[Integers, dict[str, int]]:
    """Return the first row of each measurement, and the number of other rows by their kind."""
    identical, copies, days = _identical(data), np.zeros(len(data), bool), data.days
    y = data.y - data.band_medians
    for first, second in combinations_with_replacement(range(len(data.band_names)), 2):
        rows = np.flatnonzero(((data.band == first) | (data.band == second)) & ~(identical | copies))
        agreement = _AGREEMENT if data.has_errors else _AGREEMENT_WITHOUT_ERRORS
        agreement *= 1 if first == second else _CLOSER_FOR_TWO_BANDS
        copies[rows] = _copies(days[rows], y[rows], data.dy[rows] if data.has_errors else None, agreement)
    kinds = {"identical to an earlier row": identical, "nearly identical, as from a second pipeline": copies}
    return np.flatnonzero(~(identical | copies)), {kind: int(rows.sum()) for kind, rows in kinds.items() if rows.any()}


def without_repeats(data: Observations) -> Observations:
    """Keep one row of each measurement, with a warning if there were more."""
    rows, counts = distinct_rows(data)
    if not counts:
        return data
    _warn(
        f"Left out {len(data) - rows.size} of {len(data)} rows that repeat a measurement: {describe_counts(counts)}. "
        "Each measurement counts once."
    )
    return replace(data.select(rows), left_out={**data.left_out, **counts})
