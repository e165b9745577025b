"""Fit a hypothesis together with its noise: alternate between the two, and let the evidence choose the terms."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from astropipspkg._kernels.lanes import WIDTH
from astropipspkg._model import observatory
from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit, Signal, log_sum, regress
from astropipspkg._model.noise import Noise
from astropipspkg._model.outliers import OUTLIER_INFLATION
from astropipspkg._model.parametric import Parametric
from astropipspkg._model.scoring import log_likelihoods, optimise
from astropipspkg._model.terms import LOG_VARIANCE, Matern32, Oscillators, RandomWalk, Term, log_prior_density
from astropipspkg._typing import Floats

_MOST_TERMS = 3
_MOST_ROUNDS = 6
_MOST_CHANGES = 30  # Tried on one noise: enough to add every term and every signal of the observatory.
_TIMESCALES, _VARIANCES = 8, 4
_GRID_NUMBERS = 1500
# About the least that the two parameters of a term cost in ln Z. A term that gains less is not worth fitting.
_TERM_COST = 1.5


def _settled(fit: Fit, last: Fit, curve: Curve) -> bool:
    """Say whether ln Z has stopped rising, on the scale of its own scatter between data sets."""
    return fit.log_evidence - last.log_evidence < 0.3 + 0.03 * math.sqrt(curve.t.size)


def _on_its_peak(fit: Fit, last: Fit) -> bool:
    if fit.shape is None or last.shape is None:
        return True
    return abs(fit.shape.signal.frequency - last.shape.signal.frequency) < fit.shape.frequency_error


def _is_comparable(fit: Fit) -> bool:
    """Say whether the evidence of a fit can be set against another's.

    A series that held its frequency has not paid for the width of its peak. And if a narrow feature is bent to two
    outliers that it took for good points, the correction for each counts the same misfit.
    """
    if fit.parametric is not None:
        return bool(np.sum(fit.reweighed.inflation > OUTLIER_INFLATION * fit.noise.inflation) < 2)
    return fit.shape is None or fit.shape.lever is not None


def _iterate(curve: Curve, fit: Fit, next_noise: Callable[[Fit], Noise], rounds: int) -> Fit:
    """Regress until the frequency is on its peak and the evidence has settled. Return the best of the fits."""
    best = fit
    for _ in range(rounds):
        fit, last = regress(curve, next_noise(fit), fit.hypothesis, fit), fit
        if not _is_comparable(best) or (fit.log_evidence > best.log_evidence and _is_comparable(fit)):
            best = fit
        if _on_its_peak(fit, last) and _settled(fit, last, curve) and _is_comparable(best):
            return best
    return replace(best, converged=False)


def climb(
    curve: Curve, noise: Noise, signal: Signal | Parametric | None, last: Fit | None = None, rounds: int = 4
) -> Fit:
    """Fit a signal, its frequency, the gains and the outliers, with the parameters of the noise as they are."""
    return _iterate(curve, regress(curve, noise, signal, last), lambda fit: fit.reweighed, rounds - 1)


def refine(curve: Curve, fit: Fit, noise: Noise | None = None) -> Fit:
    """Fit the parameters of the noise too, starting from those of the fit or of another noise."""
    first = regress(curve, optimise(curve, fit, noise or fit.reweighed), fit.hypothesis, fit)
    last = _iterate(curve, first, lambda fit: optimise(curve, fit, fit.reweighed), _MOST_ROUNDS)
    # A noise that was never fitted has not paid for its parameters, so that evidence is no measure.
    is_loss = noise is None and fit.noise.errors is not None and last.log_evidence < fit.log_evidence
    return replace(fit, converged=last.converged) if is_loss and _is_comparable(fit) else last


def log_gains(curve: Curve, fit: Fit, noise: Noise, term: Term, trials: Floats) -> Floats:
    """Return the log likelihood ratio of adding a term to a noise, for each column of its parameters."""
    shared = np.repeat(noise.parameters[:, None], trials.shape[1], axis=1)
    # A grid needs only the larger part of the model's own uncertainty, which is in its first terms.
    fit = replace(fit, spread=fit.spread[:, : 1 + max(curve.baseline.shape[1], _GRID_NUMBERS // curve.t.size)].copy())
    without = log_likelihoods(curve, fit, noise, shared[:, :1])
    return log_likelihoods(curve, fit, noise.adding(term, trials[:, 0]), np.vstack([shared, trials])) - without


def plausible_log_variances(fit: Fit, count: int) -> Floats:
    """Span the variances of a new term: from the least that shows, to more than all of the residuals'."""
    highest = min(math.log(30 * max(float(np.var(fit.residuals)) / fit.scale, 1)), LOG_VARIANCE.highest)
    return np.linspace(math.log(0.05), highest, count)


def scan_terms(curve: Curve, fit: Fit) -> tuple[Noise, float, float]:
    """Try one more term on a grid. Return the best noise, its gain in ln L, and the log Bayes factor of the grid."""
    noise, priors = fit.reweighed, np.array(RandomWalk().priors(curve))
    axes = plausible_log_variances(fit, _VARIANCES), np.linspace(priors[1, 2], priors[1, 3], _TIMESCALES)
    trials = np.array(np.meshgrid(*axes)).reshape(2, -1)
    terms = RandomWalk(), Matern32()
    gains = np.array([log_gains(curve, fit, noise, term, trials) for term in terms])
    kind, place = np.unravel_index(gains.argmax(), gains.shape)
    log_prior = log_prior_density(priors, trials)
    log_factor = float(log_sum(gains + log_prior - log_sum(log_prior)) - math.log(len(terms)))
    return noise.adding(terms[kind], trials[:, place]), float(gains.max()), log_factor


def _with_another_term(curve: Curve, fit: Fit) -> Fit:
    if sum(isinstance(term, RandomWalk) for term in fit.noise.terms) >= _MOST_TERMS:
        return fit
    noise, gain, _ = scan_terms(curve, fit)
    return refine(curve, fit, noise) if gain > _TERM_COST else fit


def _with_one_term_less(curve: Curve, fit: Fit) -> Fit:
    noise = fit.reweighed
    places = [place for term, place in noise.places() if not isinstance(term, Oscillators)]
    if not places:
        return fit
    trials = np.repeat(noise.parameters[:, None], WIDTH, axis=1)
    trials[[place.start for place in places], np.arange(1, len(places) + 1)] = -50
    values = log_likelihoods(curve, fit, noise, trials)
    losses = values[0] - values[1 : len(places) + 1]
    if losses.min() > 3 * _TERM_COST:
        return fit
    return refine(curve, fit, noise.keeping(lambda _, place: place != places[losses.argmin()]))


def _with_another_rhythm(curve: Curve, fit: Fit) -> Fit:
    """Add the observatory's signal or the slope that gains most, or give one that the noise has a better variance."""
    noise, covariance = fit.reweighed, fit.noise.covariance(curve)
    best, log_best = None, 0.0
    for rhythm, variances in observatory.possible_rhythms(curve, fit.scale):
        waves = rhythm.columns(curve)
        whitened = covariance.whiten(curve.off_baseline(waves))
        strengths, directions = np.linalg.eigh(whitened.T @ whitened)
        pulls = (fit.solved @ waves @ directions) ** 2 / fit.scale
        present = next((one for one in noise.rhythms if one.frequency == rhythm.frequency), None)
        if present:  # Undo its fit, which has taken this much out of the pulls.
            pulls *= (1 + strengths * present.variance) ** 2
            variances = np.append(variances, present.variance)
        ratio = 1 + np.maximum(strengths, 0) * variances[:, None]
        gains = 0.5 * np.sum(pulls * variances[:, None] / ratio - np.log(ratio), axis=1)
        gains += -gains[-1] - _TERM_COST if present else rhythm.log_prior
        if gains.max() > log_best:
            best, log_best = rhythm._replace(variance=float(variances[gains.argmax()])), float(gains.max())
    if best is None:
        return fit
    rhythms = (*(one for one in noise.rhythms if one.frequency != best.frequency), best)
    return refine(curve, regress(curve, replace(noise, rhythms=rhythms), fit.hypothesis, fit))


def _with_a_slope_instead(curve: Curve, fit: Fit) -> Fit:
    """Put a slope in place of the slowest term of radial velocities, which mimics it and leaves it nothing to gain."""
    noise = fit.reweighed
    if not curve.is_velocity or noise.has_slope or not (walks := list(noise.walks())):
        return fit
    slowest = max(walk.timescale for _, walk in walks)
    rest = noise.split(slowest * (1 - 1e-9))[1]
    sloping = replace(rest, rhythms=(*rest.rhythms, observatory.Slope(12 * max(walk.variance for _, walk in walks))))
    sloped = refine(curve, regress(curve, sloping, fit.hypothesis, fit))
    return max(sloped, _with_another_term(curve, sloped), key=lambda one: one.log_evidence)


def select_noise(curve: Curve, fit: Fit, *, has_observatory: bool = True) -> Fit:
    """Add and drop terms of the noise for as long as the evidence rises. The fit must have been refined."""
    changes = [
        _with_another_term,
        *[_with_another_rhythm] * has_observatory,
        _with_one_term_less,
        _with_a_slope_instead,
    ]
    waiting = list(changes)
    for _ in range(_MOST_CHANGES):
        changed = waiting.pop(0)(curve, fit)
        if changed.log_evidence > fit.log_evidence:
            fit, waiting = changed, list(changes)
        if not waiting:
            return fit
    return replace(fit, converged=False)


def fit_noise_alone(curve: Curve) -> tuple[Fit, Fit]:
    """Fit white noise, and then the most probable noise."""
    white = refine(curve, climb(curve, Noise.white(curve), None, rounds=2))
    return white, select_noise(curve, white)


def without_signal(curve: Curve, fit: Fit, null: Fit) -> Fit:
    """Try the noise of a fit with no signal. Return that if it beats the best such fit so far, and otherwise that."""
    alone = refine(curve, regress(curve, fit.reweighed.without_oscillators()))
    return select_noise(curve, alone) if alone.log_evidence > null.log_evidence else null
