"""Transiting planets: the search, the fit and the vetting."""

from astropipspkg.transits._find import find_transits
from astropipspkg.transits._planet import Planet
from astropipspkg.transits._result import TransitResult

__all__ = ["Planet", "TransitResult", "find_transits"]
