"""Shapes of light curves, for ``find_period(template=...)`` and the periodograms."""

from astropipspkg.templates._base import Template
from astropipspkg.templates._custom import Function, Tabulated
from astropipspkg.templates._fourier import Fourier
from astropipspkg.templates._gaussians import GaussianMixture, SuperGaussian

__all__ = ["Fourier", "Function", "GaussianMixture", "SuperGaussian", "Tabulated", "Template"]
