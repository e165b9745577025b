"""The Fourier series."""

from dataclasses import dataclass

import numpy as np

from astropipspkg._kernels.fourier import harmonic_columns
from astropipspkg._typing import Floats
from astropipspkg.templates._base import Template


@dataclass(frozen=True)
class Fourier(Template):
    """A Fourier series: ``offset + sum(a_k cos(2 pi k phase) + b_k sin(2 pi k phase))``.

    Parameters
    ----------
    nterms : int
        The number of harmonics.
    """

    nterms: int

    @property
    def parameters(self) -> dict[str, str]:
        """``offset``, then ``a1``, ``b1``, ``a2``, ``b2`` and so on."""
        return {"offset": "level"} | {f"{c}{k}": "difference" for k in range(1, self.nterms + 1) for c in "ab"}

    def evaluate(self, phase: Floats, values: Floats) -> Floats:
        return values[0] + harmonic_columns(phase, self.nterms) @ values[1:]

    def jacobian(self, phase: Floats, values: Floats) -> Floats:
        return np.column_stack([np.ones(phase.size), harmonic_columns(phase, self.nterms)])

    def slope(self, phase: Floats, values: Floats) -> Floats:
        rate = 2 * np.pi * np.arange(1, self.nterms + 1)
        derivative = np.column_stack([rate * values[2::2], -rate * values[1::2]]).ravel()
        return harmonic_columns(phase, self.nterms) @ derivative
