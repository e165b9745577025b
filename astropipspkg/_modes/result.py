"""The answer of a search for several periods."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import QTable

from astropipspkg._data.frame import format_measurement
from astropipspkg._kernels.fourier import FourierProblem
from astropipspkg._kernels.sums import Frequencies
from astropipspkg._model.residuals import correlation_length
from astropipspkg._modes.derived import local_excess
from astropipspkg._modes.joint import MODE, MODULATION, Term, not_level
from astropipspkg._modes.prewhitening import Decomposition, mode_signal
from astropipspkg._results.display import Summarised, format_tail, listed
from astropipspkg._results.fit import LightCurveFit
from astropipspkg._search.false_alarm import log_at_least_one
from astropipspkg._search.solution import Model
from astropipspkg._typing import Floats, MaybeQuantity
from astropipspkg.templates import Fourier


@dataclass(frozen=True, eq=False, repr=False)
class ModesResult(Summarised):
    """The modes of a star, the terms that derive from them, and their joint fit. Call it with times to evaluate that.

    Results come from ``find_modes``. Errors come from the joint covariance, raised by the level of the residuals'
    spectrum around each frequency.
    """

    _found: Decomposition

    def __call__(self, times: Any) -> MaybeQuantity:
        """Evaluate the joint model, without any trend that was set aside first.

        Parameters
        ----------
        times : array-like, Quantity or Time
            Of the same kind as the light curve's times.

        Returns
        -------
        numpy.ndarray or Quantity
            The model, in the shape of ``times``.
        """
        frame, fit = self._found.data.frame, self._found.fit
        days = frame.to_days(times)
        return frame.level((fit.linear[0] + fit.periodic(days.ravel())).reshape(days.shape)[()])

    @cached_property
    def _source_excess(self) -> Floats:
        fit = self._found.fit
        centres = [
            fit.sources[s.parent].frequency if s.kind == MODULATION and s.parent is not None else s.frequency
            for s in fit.sources
        ]
        excess = local_excess(fit, np.array(centres))
        for index in fit.modes:
            source = fit.sources[index]
            if shape := source.shape:
                slope = shape.template.slope(shape.phase(fit.curve.t) % 1, shape.parameters)
            else:
                slope = np.cos(2 * np.pi * source.frequency * fit.curve.t)
            sharing, reach = correlation_length(fit.curve.t, fit.weights * fit.residuals * slope)
            soaked = min((fit.y.size - fit.spare_points) * (reach - 1) / fit.y.size, 0.8)
            excess[index] = max(excess[index], sharing) / (1 - soaked)
        return excess

    def _model(self, index: int) -> Model:
        fit = self._found.fit
        source = fit.sources[index]
        # Each parameter of the mode is one of the joint fit's, or zero for a harmonic that it skipped.
        if source.shape:
            columns = np.zeros(source.shape.parameters.size, int)
            columns[not_level(source.shape)] = fit.shape_columns(index)
            model = replace(source.shape, parameters=np.where(columns == 0, fit.linear[0], source.shape.parameters))
        else:
            own = {
                term[0][1]: 1 + 2 * row for row, term in enumerate(fit.terms) if len(term) == 1 and term[0][0] == index
            }
            columns = np.array(
                [0, *(own[k] + part if k in own else -1 for k in range(1, max(own) + 1) for part in (0, 1))]
            )
            values = fit.linear[columns] * (columns >= 0)
            model = Model(Fourier(max(own)), source.frequency, fit.reference, values, np.empty(0))
        columns = np.append(fit.frequency_column(index), columns)
        covariance = fit.covariance[np.ix_(columns, columns)] * np.outer(columns >= 0, columns >= 0)
        return replace(model, covariance=covariance * self._source_excess[index])

    @cached_property
    def modes(self) -> tuple[LightCurveFit, ...]:
        """The independent modes in the order found, each a fit to the data with everything else taken out."""
        data, fit = self._found.data, self._found.fit
        alone = (replace(data, y=fit.linear[0] + mode_signal(fit, index) + fit.residuals) for index in fit.modes)
        return tuple(LightCurveFit(own, self._model(index)) for own, index in zip(alone, fit.modes, strict=True))

    @property
    def residuals(self) -> MaybeQuantity:
        """The usable values less the joint model and any trend, in the order given."""
        return self._found.data.frame.difference(self._found.fit.residuals.copy())

    @property
    def stopped(self) -> str:
        """Why the search ended."""
        return self._found.stopped

    def _describe(self, term: Term) -> tuple[str, str]:
        """Return the name and the kind of a term."""
        fit = self._found.fit
        modulations = [index for index, source in enumerate(fit.sources) if source.kind == MODULATION]
        names = {i: f"f{n}" for n, i in enumerate(fit.modes)} | {i: f"fm{n or ''}" for n, i in enumerate(modulations)}
        if not (source := fit.sources[term[0][0]]).is_free:
            return f"of {names[source.parent]}" if source.parent in names else "", source.kind
        parts = (
            f"{'+-'[n < 0]}{abs(n) if abs(n) > 1 else ''}{names[i]}" for i, n in sorted(term, key=lambda p: p[1] < 0)
        )
        if any(index in modulations for index, _ in term):
            kind = "side peak" if len(term) > 1 else MODULATION
        else:
            kind = "combination" if len(term) > 1 else MODE if term[0][1] == 1 else "harmonic"
        return "".join(parts).lstrip("+"), kind

    @cached_property
    def _rows(self) -> list[tuple[Any, ...]]:
        fit, rows = self._found.fit, []
        free = [index for index, source in enumerate(fit.sources) if source.is_free]
        columns, widening = [fit.frequency_column(index) for index in free], np.sqrt(self._source_excess[free])
        covariance = fit.covariance[np.ix_(columns, columns)] * np.outer(widening, widening)

        def row(term: Term, amplitude: float, error: float) -> tuple[Any, ...]:
            multiples, (name, kind) = np.array([dict(term).get(index, 0) for index in free]), self._describe(term)
            log_false_alarm = float(log_at_least_one(fit.sources[term[0][0]].log_expected)) if kind == MODE else np.nan
            spread = np.sqrt(multiples @ covariance @ multiples) or np.nan
            return name, kind, fit.frequency_of(term), spread, amplitude, error, log_false_alarm / np.log(10)

        for index, mode in zip(fit.modes, self.modes, strict=True):
            if fit.sources[index].shape:
                rows.append(row(((index, 1),), mode._amplitude[0] / 2, mode._error(mode._amplitude) / 2))
        variance = np.diag(fit.covariance)[1 : fit.linear.size].reshape(-1, 2).mean(axis=1) * local_excess(
            fit, fit.frequencies
        )
        rows += map(row, fit.terms, np.hypot(*fit.coefficients.T), np.sqrt(variance))
        return sorted(rows, key=lambda row: (0, int(row[0][1:])) if row[1] == MODE else (1, -row[4]))

    @property
    def table(self) -> QTable:
        """Every fitted term: the modes, then the rest by amplitude.

        ``name`` is such as ``f0``, ``2f0-f1`` or ``f0+fm``. ``kind`` is ``mode``, ``harmonic``, ``combination``,
        ``side peak``, ``modulation``, ``unresolved``, ``alias``, ``trend`` or ``sampling``. Then come ``frequency``,
        ``period`` and ``semi_amplitude``, each with its error, and for modes ``log10_false_alarm_probability``.
        """
        frame = self._found.data.frame
        names, kinds = (np.array([row[i] for row in self._rows], str) for i in (0, 1))
        frequency, spread, amplitude, error, log_false_alarm = (
            np.array([row[2:] for row in self._rows]).reshape(-1, 5).T
        )
        per_day = 1 / frame.span(1.0)
        return QTable(
            {
                "name": names,
                "kind": kinds,
                "frequency": frequency * per_day,
                "frequency_err": spread * per_day,
                "period": frame.span(1 / frequency),
                "period_err": frame.span(spread / frequency**2),
                "semi_amplitude": frame.difference(amplitude),
                "semi_amplitude_err": frame.difference(error),
                "log10_false_alarm_probability": log_false_alarm,
            }
        )

    def _amplitudes(self, frequency: Frequencies, residuals: bool) -> Floats:
        fit = self._found.fit
        problem = FourierProblem(fit.curve.t, fit.residuals if residuals else fit.y, fit.weights, fit.curve.baseline)
        return np.sqrt(2 * problem.power(frequency, 1) * problem.chi2_baseline / fit.weights.sum())

    def amplitude_spectrum(self) -> QTable:
        """Compute the amplitude spectrum over the range searched, before and after prewhitening.

        Returns
        -------
        QTable
            ``frequency``, and the semi-amplitude of the best sinusoid in the ``data`` and in the ``residuals``.
        """
        frame, grid = self._found.data.frame, self._found.settings.grid(self._found.data.timespan)
        spectra = {
            name: frame.difference(self._amplitudes(grid, name == "residuals")) for name in ("data", "residuals")
        }
        return QTable({"frequency": grid[:] / frame.span(1.0), **spectra})

    def plot(self, *, figure: Any = None, title: str | None = None) -> Any:
        """Plot the amplitude spectrum, and each mode folded with the others removed.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on.
        title : str, optional
            A heading, such as the name of the star.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from astropipspkg.plotting import plot_modes

        return plot_modes(self, figure=figure, title=title)

    def _summary(self) -> list[tuple[str, str]]:
        rows, others = [], dict[str, list[str]]()
        for term in self.table:
            if term["kind"] != MODE:
                others.setdefault(term["kind"], []).append(str(term["name"]))
                continue
            texts = [
                f"period {format_measurement(term['period'], term['period_err'], bare_unit='d')}, "
                f"frequency {format_measurement(term['frequency'], term['frequency_err'], bare_unit='1 / d')}",
                f"semi-amplitude {format_measurement(term['semi_amplitude'], term['semi_amplitude_err'])}, "
                f"false-alarm probability {format_tail(term['log10_false_alarm_probability'])}",
            ]
            rows += listed(str(term["name"]), texts)
        fit = self._found.fit
        cycles = [f"{1 / source.frequency:.4g} d" for source in fit.sources if source.kind == MODULATION]
        rows += [("modulated over", ", ".join(cycles))] * bool(cycles)
        for kind, names in others.items():
            shown = [name for name in dict.fromkeys(names) if name]
            rows.append((kind, f"{len(names)}: {', '.join(shown[:10])}{', ...' * (len(shown) > 10)}".rstrip(": ")))
        return [*rows, ("stopped", self.stopped)]
