"""The search with any template: true fits of the peaks of a scan, weighed as the default search weighs a series."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._data.observations import Observations
from astropipspkg._model.curve import Curve, in_order
from astropipspkg._model.evidence import Fit, log_sum, regress
from astropipspkg._model.inference import climb, fit_noise_alone, refine, select_noise, without_signal
from astropipspkg._model.noise import Noise
from astropipspkg._model.observatory import Slope
from astropipspkg._search.candidates import MARGIN, MARGIN_SHARE
from astropipspkg._search.checks import is_seen_to_repeat
from astropipspkg._search.conclude import Found, conclude, trend_of
from astropipspkg._search.oscillations import OscillationFitter
from astropipspkg._search.peaks import LISTED, Peak
from astropipspkg._search.settings import Settings
from astropipspkg._search.significance import QUASI_PERIODIC_SHARE, Nulls, Weighed, log_frequency_prior
from astropipspkg._search.solution import Inference, Solution
from astropipspkg._search.template.fit import band_models, harmonics_needed, signal_of
from astropipspkg._search.template.scan import filtered, starting_frequencies
from astropipspkg._search.template.signal import TemplateSignal
from astropipspkg._typing import Floats, Integers
from astropipspkg.flags import Flag
from astropipspkg.templates import Template

_REACH, _SAME_PEAK = 0.5, 0.1  # In cycles across the data: how far a fit may move, and when two have met.
_REFITTED = 3
_MOST_TERMS_FOR_SCORES = 20


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A fitted peak, with its evidence times its prior."""

    fit: Fit
    peak: Weighed

    @property
    def frequency(self) -> float:
        return signal_of(self.fit).frequency

    @property
    def log_weight(self) -> float:
        return self.peak.log_evidence


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits one template to one light curve."""

    curve: Curve
    settings: Settings
    template: Template

    def start(self, frequency: float, values: Floats) -> TemplateSignal:
        """Guess the parameters. While peaks are compared, no feature may shrink onto a few points of the noise."""
        curve, (low, high) = self.curve, self.settings.frequency_limits
        ordered, unit = np.sort(values), float(curve.scale[curve.main_band])
        spare = 0 if self.template._is_orbit else min(3, values.size // 10)
        y = curve.centre[curve.main_band] + unit * np.clip(values, ordered[spare], ordered[-1 - spare])
        signal = TemplateSignal.guessed(self.template, curve.t, y, curve.weights, frequency, unit)
        reach, narrowest = _REACH / curve.timespan, max(self.template.narrowest(1 / frequency), 2 / y.size)
        bounds = self.template._search_limits(signal.point[1:], narrowest)
        signal = signal.within((max(low, frequency - reach), min(high, frequency + reach)), bounds)
        return replace(signal, is_plain=self.settings.recipe == "paper")

    def weighed(self, fit: Fit) -> _Candidate:
        """Add the priors of the frequency and of the amplitude to the evidence of a fit."""
        signal = signal_of(fit)
        error = float(np.linalg.norm(fit.linear[1][-signal.point.size]))
        log_density = signal.log_strength_density(fit.scale)
        log_prior = log_density + log_frequency_prior(signal.frequency, error, self.settings.frequency_limits)
        log_evidence = fit.log_evidence + signal.log_conversion + log_prior
        return _Candidate(
            fit, Weighed(log_evidence, signal.frequency / error, log_density, fit.signal_values(self.curve))
        )

    def in_noise(self, noise: Noise, signal: TemplateSignal) -> _Candidate:
        """Fit a peak with the parameters of a noise as they are, and its outliers judged afresh."""
        # The few points at the periastron of an eccentric orbit look wild, until it is fitted.
        fresh = replace(noise, inflation=self.curve.wildness ** (not self.template._is_orbit))
        return self.weighed(climb(self.curve, fresh, signal))

    def with_own_noise(self, candidate: _Candidate) -> _Candidate:
        """Choose and fit the noise beside a peak."""
        return self.weighed(select_noise(self.curve, refine(self.curve, candidate.fit)))

    def ranked(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Keep the best fit of each peak, best first."""
        kept = list[_Candidate]()
        for one in sorted(candidates, key=lambda one: -one.log_weight):
            if all(abs(one.frequency - better.frequency) * self.curve.timespan > _SAME_PEAK for better in kept):
                kept.append(one)
        return kept

    def with_best_refitted(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Give the best few of some peaks, which share a noise, a noise of their own."""
        ranked = self.ranked(candidates)
        floor = ranked[0].log_weight - MARGIN
        return self.ranked(
            [*ranked, *(self.with_own_noise(one) for one in ranked[:_REFITTED] if one.log_weight > floor)]
        )

    def in_white_noise(self, noise: Noise) -> list[_Candidate]:
        """Scan and fit in a noise that has no correlated terms."""
        curve = self.curve.with_trend(1) if noise.has_slope else self.curve
        frequencies, values = starting_frequencies(curve, self.settings, self.template), curve.off_baseline(curve.y)
        return self.with_best_refitted([self.in_noise(noise, self.start(f, values)) for f in frequencies])

    def in_noise_of(self, null: Fit) -> list[_Candidate]:
        """Scan and fit in the noise that describes the data best with no signal."""
        curve, frequencies = self.curve, starting_frequencies(self.curve, self.settings, self.template, null)

        def values(frequency: float) -> Floats:
            if self.template._only_dims:
                return filtered(curve, null)
            return curve.y - null.levels[curve.band] - trend_of(curve, null, 1 / frequency)

        return self.with_best_refitted([self.in_noise(null.noise, self.start(f, values(f))) for f in frequencies])

    def chosen(self, candidate: _Candidate) -> TemplateSignal:
        """Free the parameters of the best peak."""
        return replace(signal_of(candidate.fit).within(self.settings.frequency_limits), is_chosen=True)

    def found(self, candidates: list[_Candidate], fit: Fit, log_expected: float, widening: float = 1.0) -> Found:
        """Describe the final fit and its rivals."""
        models, log_weights = band_models(self.curve, fit, widening), np.array([one.log_weight for one in candidates])
        # If the peak is not far above those of noise, the many that were not fitted are rivals too.
        shares = np.exp(log_weights - log_sum(log_weights) - np.logaddexp(0, min(log_expected + 0.5, 4)))
        peaks = [Peak(models[0].frequency, math.sqrt(models[0].covariance[0, 0]), shares[0])]
        peaks += [
            Peak(one.frequency, one.frequency / one.peak.sharpness, share)
            for one, share in zip(candidates[1:LISTED], shares[1:], strict=False)
        ]
        nterms = min(harmonics_needed(models[0], 0.9), _MOST_TERMS_FOR_SCORES, max(self.curve.freedom // 4, 1))
        # The level is fitted as each band's offset, which has no bounds.
        bounded = tuple(replace(one, parameters=np.clip(one.parameters, *self.template._limits)) for one in models)
        is_held = any(
            (a.parameters != b.parameters)[self.template._is("level")].any()
            for a, b in zip(models, bounded, strict=True)
        )
        return Found(tuple(peaks), bounded, nterms, log_expected, {Flag.PRIOR_BOUND: is_held})


def _explore(fitter: _Fitter, white: Fit, null: Fit) -> list[_Candidate]:
    """Fit the peaks in white noise and in the noise of no signal; then lend the best one's noise to its rivals."""
    candidates = fitter.in_white_noise(white.noise)
    if slope := tuple(one for one in null.noise.rhythms if isinstance(one, Slope)):
        steep = tuple(one._replace(variance=one.variance * null.scale / white.scale + 1) for one in slope)
        candidates = fitter.ranked(candidates + fitter.in_white_noise(replace(white.noise, rhythms=steep)))
    noise = candidates[0].fit.noise
    # A signal that leaves only white noise has explained all that the correlated noise did.
    if null is not white and (noise.terms or noise.rhythms or candidates[0].log_weight < null.log_evidence + MARGIN):
        candidates = fitter.ranked(candidates + fitter.in_noise_of(null))
    best, *others = candidates
    floor = best.log_weight - MARGIN - MARGIN_SHARE * max(best.log_weight - null.log_evidence, 0)
    others = [one for one in others[:LISTED] if not one.fit.noise.resembles(best.fit.noise)]
    rivals = [fitter.in_noise(best.fit.noise, signal_of(one.fit)) for one in others]
    close = [one for one in rivals if one.log_weight > floor]
    return fitter.ranked([*candidates, *rivals, *(fitter.with_best_refitted(close) if close else [])])


def _as_quoted(fitter: _Fitter, order: Integers, has_errors: bool) -> Solution:
    """Follow the paper's recipe: least squares, with the errors as quoted."""
    curve, noise, given = fitter.curve, Noise.quoted(fitter.curve), np.argsort(order)

    def fitted(signal: TemplateSignal) -> Fit:
        fit = regress(curve, noise, signal)
        for _ in range(3 * curve.has_gains):
            fit = regress(curve, replace(noise, gain=fit.reweighed.gain), fit.hypothesis, fit)
        return fit

    raw, frequencies = curve.off_baseline(curve.y), starting_frequencies(curve, fitter.settings, fitter.template)
    candidates = fitter.ranked([fitter.weighed(fitted(fitter.start(f, raw))) for f in frequencies])
    fit, null = fitted(fitter.chosen(candidates[0])), regress(curve, noise)
    nulls = Nulls.single(curve, null)
    log_expected = nulls.log_false_peaks(curve, candidates[0].peak, fitter.settings.frequency_limits)
    variance, scale = curve.quoted_variance if has_errors else fit.scale, curve.scale[curve.band]
    return Solution(
        *fitter.found(candidates, fit, log_expected, variance / fit.scale)[:-1],
        flags=frozenset(),
        weights=(1 / (variance * curve.quoted * scale**2))[given],
        trend=((fit.offsets - fit.levels[curve.band]) * scale)[given],
        outliers=np.zeros(order.size, bool),
    )


def search(data: Observations, settings: Settings, beside: Floats | None = None) -> Solution:
    """Find the period with the template of the settings. Any columns ``beside`` it are fitted too."""
    assert settings.template is not None
    (curve, order), limits = in_order(data, spare_dips=True), settings.frequency_limits
    if beside is not None:
        curve = curve.with_columns(beside[order])
    if settings.recipe == "paper" and data.has_errors:
        curve = replace(curve, weights=curve.dy**-2 / np.mean(curve.dy**-2))
    fitter = _Fitter(curve, settings, settings.template._adapted(data))
    if settings.recipe == "paper":
        return _as_quoted(fitter, order, data.has_errors)

    white, null = fit_noise_alone(curve)
    best = (candidates := _explore(fitter, white, null))[0]
    null = without_signal(curve, best.fit, null)
    repeats = is_seen_to_repeat(curve, best.frequency, best.peak.values)
    if fitter.template._is_orbit:  # Any slow, smooth noise looks like a part of an orbit, but seldom like all of one.
        repeats = best.frequency * curve.timespan >= 1
    nulls = Nulls.of(curve, white, null, [] if repeats else [best.log_weight])
    without, beside_it = (one.noise.covariance(curve).correlated_freedom for one in (null, best.fit))
    peak = best.peak._replace(freedom_saved=without - beside_it - signal_of(best.fit).point.size + 1)
    log_expected = max(nulls.log_false_peaks(curve, peak, limits), -np.inf if repeats else 0)

    fit = select_noise(curve, refine(curve, climb(curve, best.fit.reweighed, fitter.chosen(best))))
    # Spots also make a period, in brightness and in velocity, but one that loses its phase.
    spots = OscillationFitter(curve, limits).first_fits([best.frequency], white, null, best.log_weight)
    spotted = max(spots, key=lambda one: one.log_weight, default=None)
    log_quasi = spotted.log_weight + math.log(QUASI_PERIODIC_SHARE) if spotted else -np.inf
    variability = nulls.variability(best.log_weight + math.log1p(-QUASI_PERIODIC_SHARE), log_quasi, log_expected)
    inference = Inference(
        minimum_period=settings.minimum_period,
        variability=variability,
        classes=(),
        class_probabilities=np.empty((2, 0)),
        signal=signal_of(fit),
        described=(fit.noise, fit.scale),
        null=(null.noise, null.scale),
        wandering=spotted.fit.noise if spotted and variability[1] > variability[0] else None,
    )
    return conclude(curve, order, fitter.found(candidates, fit, log_expected), inference, fit, null)
