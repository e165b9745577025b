"""What the search knows of stars: the periods, amplitudes and shapes of each class."""

from astropipspkg.populations._population import Population

__all__ = ["Population"]
