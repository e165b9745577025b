"""The interface that every light-curve shape offers."""

from abc import ABC, abstractmethod

import numpy as np

from astropipspkg._typing import Floats

_STEP = 1e-6


class Template(ABC):
    """A periodic shape: a function of phase and of named parameters."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, str]:
        """The name of each parameter, in order, with its kind.

        The kind sets the unit in which a fit reports it: ``"level"`` is a value of the light curve,
        ``"difference"`` a difference of two values, ``"phase"`` is reported as a time, ``"width"`` (a share of the
        cycle) as a duration, and ``"number"`` as it is.
        """

    @abstractmethod
    def evaluate(self, phase: Floats, values: Floats) -> Floats:
        """Compute the curve.

        Parameters
        ----------
        phase : numpy.ndarray
            Phases from 0 to 1.
        values : numpy.ndarray
            The parameters, in order.

        Returns
        -------
        numpy.ndarray
            One value for each phase.
        """

    def jacobian(self, phase: Floats, values: Floats) -> Floats:
        """Differentiate the curve by its parameters; by central differences, unless overridden.

        Parameters
        ----------
        phase, values : numpy.ndarray
            As in `evaluate`.

        Returns
        -------
        numpy.ndarray
            A row for each phase and a column for each parameter.
        """
        steps = _STEP * np.maximum(np.abs(values), 1e-2)
        changes = [self.evaluate(phase, values + step) - self.evaluate(phase, values - step) for step in np.diag(steps)]
        return np.column_stack(changes) / (2 * steps)

    def slope(self, phase: Floats, values: Floats) -> Floats:
        """Differentiate the curve by phase; by central differences, unless overridden.

        Parameters
        ----------
        phase, values : numpy.ndarray
            As in `evaluate`.

        Returns
        -------
        numpy.ndarray
            The change per cycle at each phase.
        """
        return (self.evaluate((phase + _STEP) % 1, values) - self.evaluate((phase - _STEP) % 1, values)) / (2 * _STEP)
