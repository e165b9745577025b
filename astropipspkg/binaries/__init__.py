"""Eclipsing binaries: the ephemeris, the eclipses, the geometry and the times of minimum."""

from astropipspkg.binaries._fit import fit_binary
from astropipspkg.binaries._night import TimeOfMinimum, time_of_minimum
from astropipspkg.binaries._result import BinaryFit

__all__ = ["BinaryFit", "TimeOfMinimum", "fit_binary", "time_of_minimum"]
