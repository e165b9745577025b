"""The periodograms of many stars at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from astropipspkg._data.observations import split_column
from astropipspkg._kernels.sinusoid import shared_power
from astropipspkg._periodogram.single import LikelihoodPeriodogram
from astropipspkg._threads import share, single_threaded
from astropipspkg._typing import Floats
from astropipspkg.exceptions import _collected, _warn

MOST_NUMBERS = 1_000_000_000  # 8 GB.

# Sharing costs a star in proportion to its points. Beyond these, one transform for each star is quicker.
_MOST_SHARED_POINTS, _FEWEST_SHARING = 2000, 8


def _by_star(column: Any, count: int, name: str) -> list[Any] | None:
    """Return a row for each star, or None if all share the column."""
    if column is None or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0 or not len(column):
        return None
    if np.ndim(next(iter(column))) == 0:
        return None
    if len(column) != count:
        raise ValueError(f"{name} has {len(column)} rows for {count} stars. Give one for each star, or one for all.")
    return list(column)


def _share_work(t: Any, y: Any, dy: Any, frequency: Any, power: Floats) -> None:
    """Fill in the stars that have no bad point, if the times and the errors have none either."""
    try:
        values, mask, _ = split_column(y, "y")
        is_clean = np.all(np.isfinite(values) & ~mask, axis=1) & (np.ptp(values, axis=1) > 1e-12 * np.abs(values[:, 0]))
        with _collected() as notes:
            first = LikelihoodPeriodogram(t, y[int(is_clean.argmax())], dy)
            plain, data = first._plain_frequency(frequency), first._data
            first._problem(), first._trial_frequencies(plain, 1)
    except ValueError:  # Each star then says what is wrong with it.
        return
    if notes or len(data) > _MOST_SHARED_POINTS:
        return
    if is_clean.all():
        shared_power(data.t, values.astype(float), data.dy**-2, plain, power)
    else:
        own = np.empty((is_clean.sum(), plain.size))
        shared_power(data.t, values[is_clean].astype(float), data.dy**-2, plain, own)
        power[is_clean] = own


def periodograms(t: Any, y: Any, dy: Any, frequency: Any, *, nterms: int = 1) -> Floats:
    """Compute the standard power of many stars at the same frequencies.

    Each row is what ``LikelihoodPeriodogram(t, y, dy, nterms=nterms).power(frequency)`` gives. With one term, stars
    that share their times and their errors share most of the work.

    Parameters
    ----------
    t : array-like, Quantity, Time, or a list of those
        The times of all stars, or a row for each.
    y : array-like or Quantity, or a list of those
        A row of values for each star. Rows may differ in length if ``t`` has rows too.
    dy : float, array-like, Quantity, a list of those, or None
        The errors of all stars, or a row for each.
    frequency : array-like or Quantity
        One row of frequencies (not angular).
    nterms : int, optional
        The number of harmonics.

    Returns
    -------
    numpy.ndarray
        A row for each star and a column for each frequency, up to a billion numbers. Bad points are left out, and a
        star that is constant or too short is a row of NaN; a warning says so.

    Examples
    --------
    >>> import numpy as np
    >>> from astropipspkg.batch import periodograms
    >>> t, frequency = np.random.default_rng(0).uniform(0, 50, 40), np.linspace(0.1, 2, 191)
    >>> power = periodograms(t, np.sin(2 * np.pi * np.outer([0.3, 1.1], t)), None, frequency)
    >>> frequency[power.argmax(axis=1)].round(2).tolist()
    [0.3, 1.1]
    """
    if np.ndim(frequency) != 1:
        raise ValueError(f"frequency must be one row; its shape is {np.shape(frequency)}.")
    if not hasattr(y, "__len__") or (len(y) and _by_star(y, len(y), "y") is None):
        raise ValueError("y needs a row for each star. For one star, use LikelihoodPeriodogram.")
    count, frequency = len(y), np.asanyarray(frequency)
    if count * frequency.size > MOST_NUMBERS:
        raise ValueError(f"The result would have over {MOST_NUMBERS:,} numbers. Give fewer stars at a time.")
    times, values, errors = (_by_star(x, count, name) for x, name in ((t, "t"), (y, "y"), (dy, "dy")))
    power = np.full((count, frequency.size), np.nan)
    if times is None and errors is None and nterms == 1 and count >= _FEWEST_SHARING and getattr(y, "ndim", 0) == 2:
        _share_work(t, y, dy, frequency, power)
    failures, notes = dict[int, str](), dict[int, str]()

    def work(stars: Iterator[int]) -> None:
        for star in stars:
            own_t, own_y, own_dy = (
                whole if rows is None else rows[star] for whole, rows in ((t, times), (y, values), (dy, errors))
            )
            missing = np.isnan(power[star])
            with single_threaded(), _collected() as said:
                try:
                    periodogram = LikelihoodPeriodogram(own_t, own_y, own_dy, nterms=nterms)
                    power[star, missing] = np.asarray(periodogram.power(frequency[missing]))
                except ValueError as error:
                    failures[star] = str(error)
            notes.update({star: said[0]} if said else {})

    waiting = np.flatnonzero(np.isnan(power.sum(axis=1))).tolist()
    share(work, waiting, 30.0 * len(waiting) * frequency.size)
    if count and len(failures) == count:
        raise ValueError(f"No star has a periodogram. The first: {failures[0]}")
    for found, what in ((failures, "have no periodogram, and are rows of NaN"), (notes, "lost some points")):
        if found:
            _warn(f"{len(found)} of {count} stars {what}. The first is row {min(found)}: {found[min(found)]}")
    return power
