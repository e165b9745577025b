"""The joint model of several modes: sinusoids at whole combinations of a few frequencies, and templates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from astropipspkg._kernels.waves import wave_rows
from astropipspkg._model.curve import Curve
from astropipspkg._model.least_squares import inverse_root
from astropipspkg._model.residuals import noise_weights, outlier_trust
from astropipspkg._search.solution import Model
from astropipspkg._typing import Floats, Integers

# Pairs of a source's index and its multiple, in order of the index.
Term = tuple[tuple[int, int], ...]

MODE, MODULATION, REMOVED = "mode", "modulation", "removed"

_BLOCK_NUMBERS = 2_000_000  # Of the design matrix, which is never held whole.
_LONGEST_STEP = 0.1  # Of a frequency, in units of 1 / timespan.
_MOST_STEPS = 8
# Sparse sampling can make two terms alike. The prior width of an amplitude is this many times the data's scatter,
# and that of its departure in another band this share of the scatter.
_AMPLITUDE_PRIOR, _BAND_PRIOR = 2.0, 0.5


@dataclass(frozen=True)
class Source:
    """An independent frequency. Those of modes and modulations are fitted; leftovers stay where they were found."""

    frequency: float
    kind: str
    shape: Model | None = None
    parent: int | None = None
    log_expected: float = np.nan
    is_fixed: bool = False
    has_rival: bool = False

    @property
    def is_free(self) -> bool:
        """Whether the frequency is a parameter of the fit, though the user may have fixed it."""
        return self.kind in (MODE, MODULATION)


@dataclass(eq=False)
class JointFit:
    """``y`` is on the user's scale, ``unit`` times that of ``curve``. Phases count from ``reference``.

    The parameters are, in order: the baseline's, cosine and sine of each term, each template's but for its level,
    the ``departures`` from those cosines and sines, and the free frequencies. ``other_band`` numbers the bands that
    have departures, and is -1 in the main one.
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
    other_band: Integers | None = None
    departures: Floats | None = None

    def copy(self) -> "JointFit":
        """Return a fit that can be changed without changing this one."""
        return replace(self, sources=list(self.sources), terms=list(self.terms))

    @property
    def modes(self) -> list[int]:
        """The indices of the independent modes."""
        return [index for index, source in enumerate(self.sources) if source.kind == MODE]

    @property
    def multiples(self) -> Floats:
        """The multiple of each source (column) in each term (row)."""
        table = np.zeros((len(self.terms), len(self.sources)))
        for row, term in enumerate(self.terms):
            for index, multiple in term:
                table[row, index] = multiple
        return table

    @property
    def frequencies(self) -> Floats:
        """The frequency of each term."""
        return np.array([self.frequency_of(term) for term in self.terms], float)

    @property
    def coefficients(self) -> Floats:
        """Cosine and sine of each term, a row each."""
        return self.linear[self.curve.baseline.shape[1] :].reshape(-1, 2)

    @property
    def n_other_bands(self) -> int:
        """The number of bands beside the main one."""
        return 0 if self.other_band is None else int(self.other_band.max()) + 1

    @property
    def spare_points(self) -> int:
        """The number of points less that of the parameters."""
        own = sum(source.is_free + (source.shape.parameters.size if source.shape else 0) for source in self.sources)
        # The departures of a band can use up no more than its own points.
        sizes = np.bincount(self.other_band + 1)[1:] if self.other_band is not None else np.zeros(0, int)
        return self.curve.freedom - 2 * len(self.terms) - own - int(np.minimum(sizes // 2, 2 * len(self.terms)).sum())

    def frequency_of(self, term: Term) -> float:
        """Return the frequency of any term."""
        return sum(multiple * self.sources[index].frequency for index, multiple in term)

    def add(self, term: Term, amplitude: float = 0) -> None:
        """Add a term. Until the next fit, ``amplitude`` stands in for its size."""
        self.terms.append(term)
        self.linear = np.append(self.linear, [amplitude, 0])
        if self.departures is not None:
            self.departures = np.pad(self.departures, ((0, 0), (0, 2)))

    def add_source(self, source: Source) -> int:
        """Add a source, with no term yet, and return its index."""
        self.sources.append(source)
        return len(self.sources) - 1

    def drop(self, is_unwanted: Callable[[Term], bool]) -> None:
        """Drop terms, and the sources that are left with none. Other sources keep their indices."""
        kept, offsets = np.array([not is_unwanted(term) for term in self.terms], bool), self.curve.baseline.shape[1]
        self.terms = [term for term, stays in zip(self.terms, kept, strict=True) if stays]
        self.linear = np.append(self.linear[:offsets], self.coefficients[kept])
        if self.departures is not None:
            self.departures = self.departures[:, kept.repeat(2)]
        used = {index for term in self.terms for index, _ in term}
        self.sources = [
            one if i in used or one.shape else replace(one, kind=REMOVED) for i, one in enumerate(self.sources)
        ]

    def drop_source(self, index: int) -> None:
        """Drop a source with every term that it is part of, and with its modulations."""
        gone = {index} | {i for i, one in enumerate(self.sources) if one.kind == MODULATION and one.parent == index}
        self.sources[index] = replace(self.sources[index], shape=None)
        self.drop(lambda term: any(i in gone for i, _ in term))

    def _blocks(self, size: int) -> Iterator[slice]:
        length = max(_BLOCK_NUMBERS // (3 * len(self.terms) * (1 + self.n_other_bands) + 1), 1024)
        return (slice(start, start + length) for start in range(0, size, length))

    def sum_of_terms(self, days: Floats, coefficients: Floats, frequencies: Floats) -> Floats:
        """Evaluate sinusoids that have a row of coefficients each."""
        parts = (
            coefficients.ravel() @ wave_rows(days[rows] - self.reference, frequencies)
            for rows in self._blocks(days.size)
        )
        return np.concatenate([np.empty(0), *parts])

    def periodic(self, days: Floats) -> Floats:
        """Evaluate all but the baseline, in the main band."""
        waves = self.sum_of_terms(days, self.coefficients, self.frequencies)
        return sum((source.shape(days) for source in self.sources if source.shape), waves)

    def mode_signal(self, index: int) -> Floats:
        """Return one mode, with its harmonics, at the times of the data."""
        if shape := self.sources[index].shape:
            return shape(self.curve.t)
        own = np.array([len(term) == 1 and term[0][0] == index for term in self.terms])
        return self.sum_of_terms(self.curve.t, self.coefficients[own], self.frequencies[own])

    def shape_columns(self, index: int) -> np.ndarray:
        """Return the places among the parameters of a template's own."""
        sizes = [source.shape.parameters.size - 1 if source.shape else 0 for source in self.sources]
        return self.linear.size + sum(sizes[:index]) + np.arange(sizes[index])

    def departure_columns(self, band: int) -> np.ndarray:
        """Return the places among the parameters of the departures of another band."""
        size = 2 * len(self.terms)
        return self.frequency_column(0) - size * (self.n_other_bands - band) + np.arange(size)

    def frequency_column(self, index: int) -> int:
        """Return the place among the parameters of a free frequency."""
        return len(self.covariance) - sum(source.is_free for source in self.sources[index:])

    def _design(self, rows: slice, frequencies: Floats, multiples: Floats) -> Floats:
        """Return the derivative of the model by each parameter (rows), at some of the points (columns)."""
        t = self.curve.t[rows]
        waves = wave_rows(t - self.reference, frequencies)
        cosine, sine = self.coefficients.T[..., None]
        departures = []
        if self.other_band is not None and self.departures is not None:
            departures = [waves * (self.other_band[rows] == band) for band in range(self.n_other_bands)]
            own = np.vstack([self.departures, np.zeros(len(waves))])[self.other_band[rows]].T
            cosine, sine = cosine + own[::2], sine + own[1::2]
        levers = multiples.T @ (waves[::2] * sine - waves[1::2] * cosine) * (2 * np.pi * (t - self.reference))
        templates = []
        for place, source in enumerate(source for source in self.sources if source.is_free):
            if shape := source.shape:
                phase = shape.phase(t) % 1
                templates.append(shape.template.jacobian(phase, shape.parameters)[:, not_level(shape)].T)
                levers[place] = shape.template.slope(phase, shape.parameters) * (t - shape.reference)
            if source.is_fixed:
                levers[place] = 0
        return np.concatenate([self.curve.baseline[rows].T, waves, *templates, *departures, levers])

    def _move(self, step: Floats) -> None:
        reach, self.linear = _LONGEST_STEP / self.curve.timespan, self.linear + step[: self.linear.size]
        if self.departures is not None:
            self.departures = self.departures + [step[self.departure_columns(b)] for b in range(self.n_other_bands)]
        changes = iter(np.clip(step[self.frequency_column(0) :], -reach, reach).tolist())
        for index, source in enumerate(self.sources):
            if source.is_free:
                source = replace(source, frequency=source.frequency + next(changes))
            if shape := source.shape:
                values = shape.parameters.copy()
                values[not_level(shape)] += step[self.shape_columns(index)]
                values = np.where(not_level(shape), np.clip(values, *shape.template._limits), 0)
                source = replace(source, shape=replace(shape, frequency=source.frequency, parameters=values))
            self.sources[index] = source
        self._update_residuals()

    def _update_residuals(self) -> None:
        offsets = self.linear[: self.curve.baseline.shape[1]]
        self.residuals = self.y - self.curve.baseline @ offsets - self.periodic(self.curve.t)
        for band, departure in enumerate(() if self.departures is None else self.departures):
            rows = self.other_band == band
            self.residuals[rows] -= self.sum_of_terms(self.curve.t[rows], departure, self.frequencies)

    def _normal_equations(self, moves: bool) -> tuple[Floats, Floats]:
        multiples = self.multiples[:, [source.is_free for source in self.sources]] * moves
        frequencies, root, normal, gradient = self.frequencies, np.sqrt(self.weights), np.zeros(()), np.zeros(())
        for rows in self._blocks(self.y.size):
            design = self._design(rows, frequencies, multiples)
            design *= root[rows]
            normal, gradient = normal + design @ design.T, gradient + design @ (root * self.residuals)[rows]
        return normal, gradient

    def _step(self, moves: bool) -> float:
        """Take one Gauss-Newton step, shortened until it gains; return the gain in chi-square."""
        (normal, gradient), chi2 = self._normal_equations(moves), self.weights @ self.residuals**2
        self.covariance, is_idle = normal, normal.diagonal() == 0
        ridge, values = np.zeros((2, gradient.size))
        waves = slice(self.curve.baseline.shape[1], self.linear.size)
        ridge[waves], values[waves] = (_AMPLITUDE_PRIOR * self.unit) ** -2, self.linear[waves]
        for band, departure in enumerate(() if self.departures is None else self.departures):
            ridge[self.departure_columns(band)] = (_BAND_PRIOR * self.unit) ** -2
            values[self.departure_columns(band)] = departure
        root = inverse_root(normal, ridge + is_idle) * ~is_idle[:, None]
        self.covariance = root @ root.T
        step, before = self.covariance @ (gradient - ridge * values), (self.linear, self.departures, list(self.sources))
        for share in (1, 0.3, 0.1):
            self._move(share * step)
            if (gain := float(chi2 - self.weights @ self.residuals**2)) > -0.5:
                return gain
            self.linear, self.departures, self.sources = before[0], before[1], list(before[2])
        self._update_residuals()
        return 0.0

    def refit(self, tolerance: float = 1.0) -> None:
        """Fit everything together until a step gains less chi-square than this; weigh the points by what is left."""
        self._update_residuals()
        trust: Floats = np.minimum(100 * self.curve.weights / np.median(self.curve.weights), 1)
        for turn in range(_MOST_STEPS):
            # New terms have no phase yet, so the first step leaves the frequencies alone.
            if self._step(moves=turn > 0) < tolerance and turn:
                break
            weights = noise_weights(self.curve, self.residuals / self.unit, trust, self.spare_points) / self.unit**2
            trust = outlier_trust(self.curve.t / (2 * self.curve.timespan), self.residuals * np.sqrt(weights))
            self.weights = weights * trust


def not_level(shape: Model) -> np.ndarray:
    """Mark a template's parameters but for its level, which the joint baseline holds."""
    return np.array([kind != "level" for kind in shape.template.parameters.values()])
