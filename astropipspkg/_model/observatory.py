"""Signals that belong to the observatory. They are part of every hypothesis, so a star's period must beat them."""

import math
from typing import NamedTuple

import numpy as np

from astropipspkg._typing import Floats

SIDEREAL_DAY = 0.99726957
LUNAR_MONTH = 29.530589
YEAR = 365.25636

FREQUENCIES = np.outer([1 / YEAR, 1 / LUNAR_MONTH, 1, 1 / SIDEREAL_DAY], [1, 2]).ravel()
# The variance of such a signal over that of the white noise. Much larger ones belong to the star.
VARIANCES = np.array([0.02, 0.1, 0.5, 2.5])
_SHARE = 0.2  # The prior probability of each.


class Rhythm(NamedTuple):
    """A sinusoid at a known frequency, whose two coefficients have a Gaussian prior of this variance."""

    frequency: float
    variance: float

    @property
    def log_prior(self) -> float:
        """The log odds of this signal against none."""
        return math.log(_SHARE / (1 - _SHARE) / VARIANCES.size)


def wave_columns(t: Floats, frequencies: Floats) -> Floats:
    """Return the cosine and the sine at each frequency in turn."""
    phase = np.outer(t, frequencies)
    return np.exp(2j * np.pi * (phase - np.rint(phase))).view(float)
