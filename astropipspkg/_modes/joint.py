"""The joint model of several modes: sinusoids at whole combinations of a few frequencies, and templates."""

from dataclasses import dataclass, field, replace

import numpy as np

from astropipspkg._model.curve import Curve
from astropipspkg._model.residuals import noise_weights, outlier_trust
from astropipspkg._search.solution import Model
from astropipspkg._search.template.nonlinear import limits_of, pseudo_inverse
from astropipspkg._typing import Floats

# Pairs of a source's index and its multiple, in order of the index.
Term = tuple[tuple[int, int], ...]

MODE = "mode"
MODULATION = "modulation"


@dataclass
class Source:
    """An independent frequency. Those of modes and modulations are fitted; leftovers stay where they were found."""

    frequency: float
    kind: str
    shape: Model | None = None
    parent: int | None = None
    log_expected: float = np.nan

    @property
    def is_free(self) -> bool:
        """Whether the frequency is fitted."""
        return self.kind in (MODE, MODULATION)


@dataclass(eq=False)
class JointFit:
    """``y`` is on the user's scale, ``unit`` times that of ``curve``. Phases count from ``reference``.

    The parameters are, in order: the baseline's, cosine and sine of each term, each template's but for its level,
    and the free frequencies.
    """

    curve: Curve
    y: Floats
    unit: float
    weights: Floats
    reference: float
    residuals: Floats
    sources: list[Source] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    linear: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def modes(self) -> list[int]:
        """The indices of the independent modes."""
        return [index for index, source in enumerate(self.sources) if source.kind == MODE]

    @property
    def multiples(self) -> Floats:
        """The multiple of each source (column) in each term (row)."""
        rows = [[dict(term).get(index, 0) for index in range(len(self.sources))] for term in self.terms]
        return np.array(rows, float).reshape(len(self.terms), len(self.sources))

    @property
    def frequencies(self) -> Floats:
        """The frequency of each term."""
        return self.multiples @ np.array([source.frequency for source in self.sources])

    @property
    def coefficients(self) -> Floats:
        """Cosine and sine of each term, a row each."""
        return self.linear[self.curve.baseline.shape[1] :].reshape(-1, 2)

    @property
    def spare_points(self) -> int:
        """The number of points less that of the parameters."""
        shapes = sum(source.shape.parameters.size for source in self.sources if source.shape)
        return self.curve.freedom - 2 * len(self.terms) - len(self.sources) - shapes

    def frequency_of(self, term: Term) -> float:
        """Return the frequency of any term."""
        return sum(multiple * self.sources[index].frequency for index, multiple in term)

    def waves(self, days: Floats) -> Floats:
        """Return cosine and sine of each term."""
        phase = np.outer(days - self.reference, self.frequencies)
        return np.exp(2j * np.pi * (phase - np.rint(phase))).view(float)

    def periodic(self, days: Floats) -> Floats:
        """Evaluate all but the baseline."""
        parts = np.array_split(days, 1 + days.size * len(self.terms) // 2_000_000)
        waves = np.concatenate([self.waves(part) @ self.coefficients.ravel() for part in parts])
        return sum((source.shape(days) for source in self.sources if source.shape), waves)

    def shape_columns(self, index: int) -> np.ndarray:
        """Return the places among the parameters of a template's own."""
        sizes = [source.shape.parameters.size - 1 if source.shape else 0 for source in self.sources]
        return self.linear.size + sum(sizes[:index]) + np.arange(sizes[index])

    def frequency_column(self, index: int) -> int:
        """Return the place among the parameters of a free frequency."""
        return len(self.covariance) - sum(source.is_free for source in self.sources[index:])

    def _design(self) -> Floats:
        t, waves = self.curve.t, self.waves(self.curve.t)
        cosine, sine = self.coefficients.T
        slopes = 2 * np.pi * (waves[:, ::2] * sine - waves[:, 1::2] * cosine) @ self.multiples
        columns, levers = [self.curve.baseline, waves], slopes * (t - self.reference)[:, None]
        for index, source in enumerate(self.sources):
            if shape := source.shape:
                phase = shape.phase(t) % 1
                columns.append(shape.template.jacobian(phase, shape.parameters)[:, not_level(shape)])
                levers[:, index] = shape.template.slope(phase, shape.parameters) * (t - shape.reference)
        return np.hstack([*columns, levers[:, [source.is_free for source in self.sources]]])

    def _move(self, step: Floats) -> None:
        reach, self.linear = 0.1 / self.curve.timespan, self.linear + step[: self.linear.size]
        for index, source in enumerate(self.sources):
            if source.is_free:
                source = replace(
                    source, frequency=source.frequency + np.clip(step[self.frequency_column(index)], -reach, reach)
                )
            if shape := source.shape:
                values = shape.parameters.copy()
                values[not_level(shape)] += step[self.shape_columns(index)]
                values = np.where(not_level(shape), np.clip(values, *limits_of(shape.template)), 0)
                source = replace(source, shape=replace(shape, frequency=source.frequency, parameters=values))
            self.sources[index] = source
        self._update_residuals()

    def _update_residuals(self) -> None:
        offsets = self.linear[: self.curve.baseline.shape[1]]
        self.residuals = self.y - self.curve.baseline @ offsets - self.periodic(self.curve.t)

    def _step(self) -> float:
        """Take one Gauss-Newton step, shortened until it gains; return the gain in chi-square."""
        design, chi2 = self._design(), np.sum(self.weights * self.residuals**2)
        weighted = design.T * self.weights
        normal = weighted @ design
        # Sparse sampling can make two terms alike; no amplitude is expected far above the scatter of the data.
        waves = np.arange(self.curve.baseline.shape[1], self.linear.size)
        normal[waves, waves] += 0.25 / self.unit**2
        gradient = weighted @ self.residuals
        gradient[waves] -= 0.25 / self.unit**2 * self.linear[waves]
        self.covariance = pseudo_inverse(normal)
        before = self.linear, list(self.sources)
        for share in (1, 0.3, 0.1):
            self._move(share * self.covariance @ gradient)
            if (gain := float(chi2 - np.sum(self.weights * self.residuals**2))) > -0.5:
                return gain
            self.linear, self.sources = before[0], list(before[1])
        self._update_residuals()
        return 0.0

    def refit(self) -> None:
        """Fit everything together, and weigh the points by what is left."""
        self.linear = np.pad(self.linear, (0, self.curve.baseline.shape[1] + 2 * len(self.terms) - self.linear.size))
        self._update_residuals()
        trust: Floats = np.minimum(100 * self.curve.weights / np.median(self.curve.weights), 1)
        for turn in range(8):
            if self._step() < 1 and turn > 1:
                break
            weights = noise_weights(self.curve, self.residuals / self.unit, trust, self.spare_points) / self.unit**2
            trust = outlier_trust(self.curve.t / (2 * self.curve.timespan), self.residuals * np.sqrt(weights))
            self.weights = weights * trust


def not_level(shape: Model) -> np.ndarray:
    """Mark a template's parameters but for its level, which the joint baseline holds."""
    return np.array([kind != "level" for kind in shape.template.parameters.values()])
