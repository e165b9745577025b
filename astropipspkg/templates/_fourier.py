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
    nterms : int, optional
        The number of harmonics. By default the data choose.
    """

    nterms: int | None = None

    @property
    def parameters(self) -> dict[str, str]:
        """``offset``, then ``a1``, ``b1``, ``a2``, ``b2`` and so on."""
        return {"offset": "level"} | {f"{c}{k}": "difference" for k in range(1, (self.nterms or 1) + 1) for c in "ab"}

    def evaluate(self, phase: Floats, values: Floats) -> Floats:
        return values[0] + harmonic_columns(phase, values.size // 2) @ values[1:]

    def guess(self, phase: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        root = np.sqrt(weights)
        return np.linalg.lstsq(self.jacobian(phase, np.empty(0)) * root[:, None], y * root, rcond=None)[0], 0.0

    def jacobian(self, phase: Floats, values: Floats) -> Floats:
        return np.column_stack([np.ones(phase.size), harmonic_columns(phase, self.nterms or 1)])

    def slope(self, phase: Floats, values: Floats) -> Floats:
        rate = 2 * np.pi * np.arange(1, values.size // 2 + 1)
        derivative = np.column_stack([rate * values[2::2], -rate * values[1::2]]).ravel()
        return harmonic_columns(phase, rate.size) @ derivative
