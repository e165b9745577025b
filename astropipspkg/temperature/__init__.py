"""Blackbody temperatures from magnitudes in several bands."""

from astropipspkg.temperature._curve import temperature_curve
from astropipspkg.temperature._fit import TemperatureFit, fit_temperature
from astropipspkg.temperature._passbands import load_passband, passband_names
from astropipspkg.temperature._posterior import Priors

__all__ = ["Priors", "TemperatureFit", "fit_temperature", "load_passband", "passband_names", "temperature_curve"]
