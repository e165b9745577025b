"""Shapes of light curves."""

from astropipspkg.templates._base import Template
from astropipspkg.templates._fourier import Fourier

__all__ = ["Fourier", "Template"]
