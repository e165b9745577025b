"""Shapes of light curves, for ``find_period(template=...)`` and the periodograms."""

from astropipspkg.templates._base import Template
from astropipspkg.templates._custom import Function, Tabulated
from astropipspkg.templates._fourier import Fourier
from astropipspkg.templates._gaussians import GaussianMixture, SuperGaussian
from astropipspkg.templates._keplerian import Keplerian
from astropipspkg.templates._transit import Transit

__all__ = ["Fourier", "Function", "GaussianMixture", "Keplerian", "SuperGaussian", "Tabulated", "Template", "Transit"]
