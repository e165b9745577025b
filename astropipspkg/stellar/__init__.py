"""Metallicity, brightness, temperature and mass of RR Lyrae stars, from their Fourier parameters."""

from astropipspkg.stellar._properties import Estimate, StellarProperties, stellar_properties
from astropipspkg.stellar._relations import RELATIONS
from astropipspkg.stellar._scales import convert_metallicity
from astropipspkg.stellar._star import Relation, Star

__all__ = [
    "RELATIONS",
    "Estimate",
    "Relation",
    "Star",
    "StellarProperties",
    "convert_metallicity",
    "stellar_properties",
]
