"""Exposures that stand in several rows: in the histories of successive alerts, or in several files."""

from collections.abc import Sequence

import numpy as np

from astropipspkg._typing import Booleans, Floats, Integers

REPEATED = "repeated"

# Formats that hold the same exposures. Files of any other format may each be another observer's.
_TELESCOPES = {
    **dict.fromkeys(("ztf", "ztf_forced", "fink", "alerce"), "ZTF"),
    **dict.fromkeys(("kepler", "qlp", "tglc", "eleanor", "k2sff", "k2sc", "cdips"), "space"),
    **{name: name for name in ("rubin", "gaia", "atlas", "ptf", "neowise", "catalina", "asas3", "hat")},
}
_SAME_TIME = 1e-8  # In days: the rounding of a conversion between systems.
_SAME_EXPOSURE = 5 / 86400  # Pipelines round times and light times differently; successive exposures are further apart.
_LONGEST_CADENCE = 0.021  # In days; that of Kepler's long cadence and of TESS's first full frames.


def superseded(days: Floats, bands: np.ndarray, usable: Booleans) -> Booleans:
    """Mark the usable rows whose visit a later row holds too. The later alert has the newer calibration."""
    rows, marks = np.flatnonzero(usable), np.zeros(days.size, bool)
    rows = rows[np.lexsort((days[rows], bands[rows]))]
    marks[rows[:-1]] = (np.diff(days[rows]) == 0) & (bands[rows[1:]] == bands[rows[:-1]])
    return marks


def _nearest(days: Floats, others: Floats) -> Integers:
    order = np.argsort(others, kind="stable")
    return order[np.searchsorted((others[order][1:] + others[order][:-1]) / 2, days)]


def _cadence(days: Floats) -> float:
    steps = np.diff(np.unique(days))
    return min(float(np.median(steps)), _LONGEST_CADENCE) if steps.size else 0.0


def in_earlier_files(
    days: Floats, values: Floats, bands: np.ndarray, file: Integers, formats: Sequence[str | None]
) -> Booleans:
    """Mark the rows whose exposure another file holds too.

    Of one telescope's files the first is kept or, from space, the one with the finest cadence: a long cadence adds up
    the same photons. Other rows must agree in their values as well.
    """
    telescopes = [_TELESCOPES.get(str(name)) for name in formats]
    cadences = [_cadence(days[file == n]) * (one == "space") for n, one in enumerate(telescopes)]
    # Cadences are compared to ten seconds, so that equal ones keep their order.
    turns = sorted(range(len(formats)), key=lambda n: round(8640 * cadences[n]))
    kept, of_row = np.ones(days.size, bool), np.array(telescopes)[file]
    for band in np.unique(bands):
        usable, earlier = (bands == band) & np.isfinite(days + values), np.zeros(days.size, bool)
        for n in turns:
            own = np.flatnonzero(usable & (file == n))
            if telescopes[n] and (others := np.flatnonzero(earlier & (of_row == telescopes[n]))).size:
                apart = np.abs(days[own] - days[others[_nearest(days[own], days[others])]])
                kept[own] = apart > max(_SAME_EXPOSURE, cadences[n] / 2)
            earlier[own] = kept[own]
    order = np.flatnonzero(kept)
    order = order[np.lexsort((file[order], days[order], values[order], bands[order]))]
    is_copy = (np.diff(days[order]) < _SAME_TIME) & (np.diff(values[order]) == 0) & (np.diff(days[order]) >= 0)
    kept[order[1:][is_copy & (bands[order[1:]] == bands[order[:-1]])]] = False
    return ~kept
