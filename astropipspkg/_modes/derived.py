"""Peaks that derive from the modes: harmonics, combinations, side peaks, aliases and leftovers."""

import itertools
from collections.abc import Iterator

import numpy as np

from astropipspkg._kernels.fourier import FourierProblem, spectral_window
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._modes.joint import MODULATION, JointFit, Source, Term
from astropipspkg._search.peaks import is_sampling_frequency
from astropipspkg._search.settings import even_step
from astropipspkg._typing import Floats

_MOST_TERMS = 200
_UNRESOLVED = 1.5  # In units of 1 / timespan.
_SIDE_PEAK = 0.08  # Of the mode's frequency: the Blazhko cycle lasts a dozen pulsations or more.
_NOISE_SAMPLES = 48


def residual_problem(fit: JointFit) -> FourierProblem:
    """Set up the periodogram of the residuals."""
    return FourierProblem(fit.curve.t, fit.residuals, fit.weights, np.ones((fit.y.size, 1)))


def local_excess(fit: JointFit, frequency: Floats) -> Floats:
    """Return the residuals' median power around each frequency, over that of white noise; at least one."""
    problem, timespan = residual_problem(fit), fit.curve.timespan
    grids = (
        RegularGrid(max(f - _NOISE_SAMPLES / 2 / timespan, 1 / timespan), 1 / timespan, _NOISE_SAMPLES)
        for f in frequency
    )
    power = problem.power(np.concatenate([np.empty(0), *(grid[:] for grid in grids)]), 1).reshape(-1, _NOISE_SAMPLES)
    return np.maximum(np.median(power, axis=1) * fit.y.size / (2 * np.log(2)), 1)


def possible_terms(fit: JointFit) -> Iterator[Term]:
    """List the terms that the known sources could make and the fit lacks: the simplest, and those next to its own."""
    known = {*fit.terms, *(tuple((index, -n) for index, n in term) for term in fit.terms)}
    modes = [index for index in fit.modes if fit.sources[index].shape is None]
    movers = modes[:6] + [index for index, source in enumerate(fit.sources) if source.kind == MODULATION]
    bases = [term for term in fit.terms if all(fit.sources[index].is_free for index, _ in term)]
    for term, index, change in itertools.product(bases, movers, (1, -1, 2, -2)):
        multiples = dict(term) | {index: dict(term).get(index, 0) + change}
        new = tuple(sorted((i, n) for i, n in multiples.items() if n))
        new = new if fit.frequency_of(new) > 0 else tuple((i, -n) for i, n in new)
        if new and len(new) <= 3 and new not in known:
            known.add(new)
            yield new


def order_of(term: Term) -> int:
    """Return the sum of a term's multiples; the lower it is, the likelier the term."""
    return sum(abs(multiple) for _, multiple in term)


def add_derived_terms(fit: JointFit, false_alarm_probability: float) -> None:
    """Fit each harmonic, combination and side peak that stands out at its own predicted frequency."""
    timespan, step = fit.curve.timespan, even_step(fit.curve.t)
    for _ in range(12):
        terms = sorted(possible_terms(fit), key=order_of)
        frequency = np.array([fit.frequency_of(term) for term in terms])
        height = -0.5 * fit.spare_points * np.log1p(-np.minimum(residual_problem(fit).power(frequency, 1), 0.999))
        # A harmonic is expected; a combination is one of many that are tried.
        needed = np.array(
            [np.log(20 if len(term) == 1 else len(terms) / false_alarm_probability / 10) for term in terms]
        )
        hopeful = np.flatnonzero((height > needed) & (frequency > 1 / timespan) & (frequency * (step or 0) < 0.5))
        hopeful = hopeful[np.argsort(-height[hopeful] / [order_of(terms[i]) ** 0.5 for i in hopeful])][:40]
        taken, added = list(fit.frequencies), list[int]()
        for i in hopeful[height[hopeful] > needed[hopeful] * local_excess(fit, frequency[hopeful])]:
            gaps = np.array([[frequency[i] - frequency[j], frequency[i] + frequency[j]] for j in added]).ravel()
            is_echo = np.any(spectral_window(fit.curve.t, gaps) * np.repeat(height[added], 2) > 0.2 * height[i])
            if np.abs(frequency[i] - taken).min() * timespan > 0.7 and not is_echo and has_room(fit):
                fit.terms.append(terms[i])
                taken.append(frequency[i])
                added.append(i)
        if not added:
            return
        fit.refit()


def has_room(fit: JointFit) -> bool:
    """Say whether the data can bear another term."""
    return len(fit.terms) < _MOST_TERMS and fit.spare_points > max(fit.curve.freedom // 3, 8)


def explain(fit: JointFit, rivals: Floats, amplitude: float) -> bool:
    """Add a peak of the residuals to the fit if it is no new mode. ``rivals`` are the frequencies it could be at."""
    timespan, frequency = fit.curve.timespan, float(rivals[0])
    for term in sorted(possible_terms(fit), key=order_of):
        resolved = np.abs(fit.frequency_of(term) - fit.frequencies).min() * timespan > 0.7
        if resolved and order_of(term) <= 4 and np.abs(fit.frequency_of(term) - rivals).min() * timespan < 0.3:
            fit.terms.append(term)
            return True

    def add(source: Source, *others: tuple[int, int], sign: int = 1) -> bool:
        fit.terms.append((*others, (len(fit.sources), sign)))
        fit.sources.append(source)
        return True

    shaped = [(source.frequency, index) for index, source in enumerate(fit.sources) if source.shape]
    for own, index in shaped:
        if round(frequency / own) and abs(frequency - own * round(frequency / own)) * timespan < _UNRESOLVED:
            return add(Source(frequency, "unresolved", parent=index))
    sizes = np.hypot(*fit.coefficients.T)
    for size, own, term in sorted(zip(sizes, fit.frequencies, fit.terms, strict=True), reverse=True):
        if size > 0.7 * amplitude and np.abs(rivals - own).min() * timespan < _UNRESOLVED:
            near = float(rivals[np.abs(rivals - own).argmin()])
            return add(Source(near, "unresolved", parent=term[0][0]))
    if fit.terms:
        window = spectral_window(fit.curve.t, np.abs(frequency + np.outer([-1, 1], fit.frequencies)).ravel())
        if (echo := (window.reshape(2, -1).max(axis=0) > 0.25) & (amplitude < 0.3 * sizes)).any():
            return add(Source(frequency, "alias", parent=fit.terms[int(np.argmax(echo * sizes))][0][0]))

    for term, own, size in zip(fit.terms, fit.frequencies, sizes, strict=True):
        (index, multiple), mode = term[0], fit.sources[term[0][0]]
        gap = float((rivals - own)[np.abs(rivals - own).argmin()])
        if len(term) == 1 and index in fit.modes and abs(gap) < _SIDE_PEAK * mode.frequency and amplitude < size:
            # Delta Scuti stars have true modes this close, so there it takes a twin on the other side.
            twin = residual_problem(fit).power(np.array([own - gap, own + gap]), 1)
            if mode.frequency < 5 or twin[0] > 0.25 * twin[1]:
                return add(Source(abs(gap), MODULATION, parent=index), (index, multiple), sign=int(np.sign(gap)))
    if fit.modes and frequency * timespan < 2.5:
        return add(Source(frequency, "trend"))
    if fit.modes and any(is_sampling_frequency(rival, timespan) for rival in rivals):
        return add(Source(frequency, "sampling"))
    return False
