"""The quasi-periodic hypothesis at each proposed frequency."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit
from astropipspkg._model.inference import log_gains, plausible_log_variances, refine, select_noise
from astropipspkg._model.noise import Noise
from astropipspkg._model.scoring import log_likelihoods
from astropipspkg._model.terms import Oscillators, Prior
from astropipspkg._typing import Floats

FEWEST_CYCLES = 3.0  # With fewer, a loss of coherence cannot be told from aperiodic variation.
_FLAT = 10.0  # The width in ln f of a Gaussian that stands in for the flat prior.
_COHERENCES, _VARIANCES = 4, 4
_RIVALS = 3
_CYCLES_PER_BLOCK, _LONGEST_BLOCK = 10.0, 0.33  # Longer than most spots live; and a share of the data.
# A start that loses this much in ln Z, and this share of the best gain, does not catch up when its noise is chosen.
_MARGIN, _MARGIN_SHARE = 10.0, 0.25


@dataclass(frozen=True, eq=False)
class Oscillation:
    """Oscillators fitted with the rest of the noise. ``log_weight`` is their evidence, times their flat prior."""

    fit: Fit
    log_weight: float

    @property
    def amplitude(self) -> float:
        """That of a sinusoid with the variance of the first oscillator."""
        return math.sqrt(2 * self.parameters[0] * self.fit.scale)

    @property
    def parameters(self) -> Floats:
        """The variance, the cycles of coherence, the frequency, and the shares of the overtones."""
        return np.exp(self.fit.noise.parameters[self.fit.noise.oscillators])

    @property
    def frequency(self) -> float:
        """The frequency of the first oscillator."""
        return float(self.parameters[2])

    @property
    def frequency_error(self) -> float:
        """Its standard error."""
        assert self.fit.noise.errors is not None
        return self.frequency * float(self.fit.noise.errors[self.fit.noise.oscillators][2])


def wander_excess(curve: Curve, fit: Fit) -> float:
    """Return the factor by which the error of the oscillators' frequency exceeds the model's; at least one.

    A damped oscillator's phase takes a random walk, but a spot's drifts smoothly, so successive points pull the
    frequency the same way. This is the sandwich estimator of Newey & West (1987, Econometrica 55, 703).
    """
    place = fit.noise.oscillators
    assert place is not None
    cycles = math.exp(fit.noise.parameters[place.start + 2]) * curve.timespan
    step = np.eye(fit.noise.parameters.size)[place.start + 2] * 1e-3 / cycles
    noises = (replace(fit.noise, parameters=fit.noise.parameters + sign * step) for sign in (1, -1))
    above, below = (noise.covariance(curve).log_densities(fit.residuals, fit.scale) for noise in noises)
    scores = above - below
    running = np.append(0, np.cumsum(scores - scores.mean()))
    share = min(_CYCLES_PER_BLOCK / cycles, _LONGEST_BLOCK)
    ends = np.linspace(curve.t[0], curve.t[-1] + share * curve.timespan, round(8 * (1 + share) / share))
    blocks = running[np.searchsorted(curve.t, ends)] - running[np.searchsorted(curve.t, ends - share * curve.timespan)]
    long_run = np.mean(blocks**2) * (1 + share) / (share * (1 - share))
    # With few blocks that is itself uncertain, which widens the error as for Student's t.
    return math.sqrt(max(long_run / (np.sum(scores**2) or 1), 1) * (1 + 2 * share))


def steady_error(curve: Curve, fit: Fit) -> float:
    """Return the error of a cycle's frequency, where oscillators in its noise may be part of the same variation.

    The star's frequency is then the mean of the two, weighted by their variances, and the cycle only its longest spot.
    """
    assert fit.shape is not None
    if fit.noise.oscillators is None or fit.noise.errors is None:
        return fit.shape.frequency_error
    own, count = Oscillation(fit, 0), max(round(Oscillation(fit, 0).frequency / fit.shape.signal.frequency), 1)
    gap = abs(own.frequency - count * fit.shape.signal.frequency)
    if gap > own.frequency / own.parameters[1] + 1 / curve.timespan:
        return fit.shape.frequency_error
    share = own.amplitude**2 / (own.amplitude**2 + float(np.sum(fit.shape.amplitudes**2)))
    return math.hypot(fit.shape.frequency_error, share * gap / count, share * own.frequency_error / count)


def best_start(curve: Curve, fit: Fit, terms: list[Oscillators]) -> tuple[Noise, float]:
    """Add to the noise of a fit the oscillators that gain most, on a grid of variance and coherence."""
    trials = []
    for term in terms:
        _, cycles, frequency, second, third = term.priors(curve)
        axes = plausible_log_variances(fit, _VARIANCES), np.linspace(cycles.lowest + 1, cycles.highest, _COHERENCES)
        trials.append(np.array(np.meshgrid(*axes, frequency.mean, second.mean, third.mean)).reshape(term.size, -1))
    gains = log_gains(curve, fit, fit.reweighed, terms[0], np.hstack(trials)).reshape(len(terms), -1)
    which, place = np.unravel_index(gains.argmax(), gains.shape)
    return fit.reweighed.adding(terms[which], trials[which][:, place]), float(gains.max())


def with_oscillators(curve: Curve, fit: Fit, frequencies: list[float]) -> Fit:
    """Add oscillators to a noise, at one of some frequencies or at half of it, if the evidence then rises."""
    low, high = math.log(1 / curve.timespan), math.log(2 * max(frequencies))
    centres = (math.log(frequency * ratio) for frequency in frequencies for ratio in (1, 0.5))
    terms = [Oscillators(Prior(max(centre, low), _FLAT, low, high)) for centre in centres]
    tried = refine(curve, fit, best_start(curve, fit, terms)[0])
    if tried.log_evidence < fit.log_evidence - _MARGIN:
        return fit
    return max(fit, select_noise(curve, tried), key=lambda one: one.log_evidence)


def _rival_starts(curve: Curve, best: Oscillation, rivals: list[float], taken: list[float]) -> list[Floats]:
    """Move the best oscillators to each rival frequency, and return the parameters of those that come close to them."""
    noise, place = best.fit.reweighed, best.fit.noise.oscillators
    assert place is not None
    frequency = np.array([best.frequency, *rivals])
    trials = np.repeat(noise.parameters[:, None], frequency.size, axis=1)
    trials[place.start + 1 : place.start + 3] += np.log(frequency / best.frequency)  # The coherence time stays.
    values = log_likelihoods(curve, best.fit, noise, trials)
    width, starts = max(best.frequency / best.parameters[1], 1 / curve.timespan), list[Floats]()
    for i in np.argsort(-values, kind="stable"):
        if values[i] > values[0] - _MARGIN and np.abs(frequency[i] - taken).min() > width and len(starts) < _RIVALS:
            starts.append(trials[place, i])
            taken = [*taken, frequency[i]]
    return starts


def weigh_oscillations(
    curve: Curve,
    limits: tuple[float, float],
    nulls: list[Fit],
    frequencies: list[float],
    rivals: list[float],
    log_best: float,
) -> list[Oscillation]:
    """Fit oscillators near the best of the frequencies, on each noise; then at its octaves, and at the best rivals."""
    low, high = max(limits[0], FEWEST_CYCLES / curve.timespan), limits[1]

    def terms(centres: list[float]) -> list[Oscillators]:
        return [
            Oscillators(Prior(math.log(f), _FLAT, math.log(low), math.log(high))) for f in centres if low <= f <= high
        ]

    def weighed(fit: Fit) -> Oscillation:
        log_range = max(
            math.log(limits[1] / limits[0]), Oscillation(fit, 0).frequency_error / Oscillation(fit, 0).frequency * 2.5
        )
        return Oscillation(fit, fit.log_evidence + math.log(math.sqrt(2 * math.pi) * _FLAT / log_range))

    starts = terms([f * ratio for f in frequencies for ratio in (1, 0.5)])
    if not starts:
        return []
    log_null = max(null.log_evidence for null in nulls)
    floor = log_best - _MARGIN - _MARGIN_SHARE * (log_best - log_null)
    begun = [(null, *best_start(curve, null, starts)) for null in nulls]
    if max(null.log_evidence + gain for null, _, gain in begun) < (log_best + log_null) / 2 - _MARGIN:
        return []  # No refinement doubles the gain of the grid.
    found = [weighed(refine(curve, null, noise)) for null, noise, _ in begun]
    best = max(found, key=lambda one: one.log_weight)
    if best.log_weight < floor and len(nulls) == 1:
        return [best]
    found = [weighed(select_noise(curve, one.fit)) for one in found]
    best = max(found, key=lambda one: one.log_weight)
    if best.log_weight < floor:
        return [best]
    found = [best]
    noise = best.fit.reweighed
    variance, cycles, frequency, overtone, third = noise.parameters[noise.oscillators]
    rest = noise.keeping(lambda term, _: not isinstance(term, Oscillators))
    octave = math.log(2)
    for guess in (
        [variance - 2, cycles - octave, frequency - octave, 2, -3],
        [variance + overtone, cycles + octave, frequency + octave, -2, third],
    ):
        for term in terms([math.exp(guess[2])]):
            found.append(weighed(refine(curve, best.fit, rest.adding(term, np.array(guess)))))
    best = max(found, key=lambda one: one.log_weight)
    for start in _rival_starts(curve, best, [f for f in rivals if low <= f <= high], [one.frequency for one in found]):
        for term in terms([math.exp(start[2])]):
            found.append(weighed(refine(curve, best.fit, rest.adding(term, start))))
    return sorted(found, key=lambda one: -one.log_weight)
