"""Least-squares fits of any template."""

from dataclasses import dataclass

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.least_squares import minimise, pseudo_inverse
from astropipspkg._search.solution import Model
from astropipspkg._typing import Floats
from astropipspkg.templates import Template

MAX_FITS = 100_000
_TOLERANCE = 0.003  # A gain in chi-square that is not worth another step.


def limits_of(template: Template) -> Floats:
    """Return the lower and the upper bounds of the parameters, in two rows."""
    return np.array([template.bounds.get(name, (-np.inf, np.inf)) for name in template.parameters], float).T


@dataclass(eq=False)
class TemplateFit:
    """A template at one frequency, beside linear ``nuisance`` columns. `improve` moves it towards the best fit."""

    template: Template
    t: Floats
    y: Floats
    nuisance: Floats
    frequency: float
    reference: float
    values: Floats
    offsets: Floats

    @classmethod
    def start(
        cls, template: Template, t: Floats, y: Floats, weights: Floats, frequency: float, nuisance: Floats
    ) -> "TemplateFit":
        """Fold the data, and let the template guess."""
        reference, root = float(np.average(t, weights=weights)), np.sqrt(weights)
        template = template._at_period(1 / abs(frequency) if frequency else np.inf)
        baseline = np.column_stack([np.ones(t.size), nuisance])
        offsets = np.linalg.lstsq(baseline * root[:, None], y * root, rcond=None)[0][1:]
        values, shift = template.guess((t - reference) * frequency % 1, y - nuisance @ offsets, weights)
        reference += (shift - round(shift)) / frequency if frequency else 0
        return cls(template, t, y, nuisance, frequency, reference, np.clip(values, *limits_of(template)), offsets)

    @property
    def phase(self) -> Floats:
        """The phase of each point."""
        return (self.t - self.reference) * self.frequency % 1

    @property
    def signal(self) -> Floats:
        """The template at each point."""
        return self.template.evaluate(self.phase, self.values)

    @property
    def residuals(self) -> Floats:
        """What is left."""
        return self.y - self.signal - self.nuisance @ self.offsets

    def design(self) -> Floats:
        """Return the derivatives by the frequency, the parameters and the offsets."""
        phase = self.phase
        by_frequency = self.template.slope(phase, self.values) * (self.t - self.reference)
        return np.column_stack([by_frequency, self.template.jacobian(phase, self.values), self.nuisance])

    def improve(
        self, weights: Floats, frequency_limits: tuple[float, float], steps: int = 30, limits: Floats | None = None
    ) -> None:
        """Take Levenberg-Marquardt steps until they gain nothing. Parameters keep to their bounds, or ``limits``."""
        limits = limits_of(self.template) if limits is None else limits
        self.values = np.clip(self.values, *limits)
        free, root = np.full(self.offsets.size, np.inf), np.sqrt(weights)

        def residuals(point: Floats) -> Floats:
            self._move(point)
            return root * self.residuals

        def design(point: Floats) -> Floats:
            self._move(point)
            return root[:, None] * self.design()

        bounds = np.column_stack([frequency_limits, limits, [-free, free]])
        start = np.r_[self.frequency, self.values, self.offsets]
        self._move(minimise(residuals, design, start, bounds, steps, _TOLERANCE)[0])

    def _move(self, point: Floats) -> None:
        self.frequency, self.values, self.offsets = float(point[0]), *np.split(point[1:], [self.values.size])

    def covariance(self, weights: Floats, timespan: float) -> Floats:
        """Return that of the frequency and the parameters. Bounds limit the error of what the data do not."""
        design, spans = self.design(), np.r_[1 / timespan, np.diff(limits_of(self.template), axis=0)[0]]
        normal = (design.T * weights) @ design
        normal[np.arange(spans.size), np.arange(spans.size)] += 12 / spans**2
        return pseudo_inverse(normal)[: spans.size, : spans.size]

    def model(self, covariance: Floats) -> Model:
        """Freeze the fit, with its epochs within half a cycle of the reference."""
        is_phase = np.array([kind == "phase" for kind in self.template.parameters.values()])
        return Model(
            self.template, self.frequency, self.reference, self.values - is_phase * np.rint(self.values), covariance
        )


def _fit_at(data: Observations, template: Template, frequency: float) -> TemplateFit:
    template, weights = template._adapted(data), data.dy**-2
    fit = TemplateFit.start(template, data.t, data.y, weights, frequency, np.empty((len(data), 0)))
    fit.improve(weights, (frequency, frequency))
    return fit


def template_model(data: Observations, template: Template, frequency: float) -> Model:
    """Fit a template at one frequency, with the errors as quoted and times in the user's unit."""
    return _fit_at(data, template, frequency).model(np.empty((0, 0)))


def template_chi2(data: Observations, template: Template, frequency: Floats) -> Floats:
    """Return the chi-square of such a fit at each frequency."""
    if frequency.size > MAX_FITS:
        raise ValueError(
            f"{frequency.size:,} non-linear fits are past the limit of {MAX_FITS:,}. Narrow the grid, or use "
            "find_period, which scans with a fast stand-in."
        )
    return np.array([np.sum((_fit_at(data, template, f).residuals / data.dy) ** 2) for f in frequency.tolist()])
