"""Step two: weigh each hypothesis, at each proposed frequency, by its evidence."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit, regress
from astropipspkg._model.inference import climb, refine, select_noise
from astropipspkg._model.noise import Noise
from astropipspkg._model.populations import Mixture
from astropipspkg._model.terms import Oscillators, Prior
from astropipspkg._search.cycles import Cycle, CycleFitter
from astropipspkg._search.oscillations import Oscillation, best_start, weigh_oscillations
from astropipspkg._search.peaks import LISTED
from astropipspkg._search.propose import Proposals, box_scan_peaks, dips_in, harmonic_scan, whitened_scan
from astropipspkg._search.settings import Settings

_COMPLETED = 4
# A cycle that is screened this far below the best in ln Z, and this share of the best's gain, cannot catch up.
_MARGIN, _MARGIN_SHARE = 6.0, 0.1
_GLANCE_MARGIN = 12.0  # In ln Z: as much as the population prior and the outliers can give one peak over another.
_SMOOTH_HARMONICS, _SHARP_SHARE = 3, 0.1  # Eclipses have this share of their power past the harmonics of spots.
_DOMINANCE = 10.0  # In variance. Oscillators this weak turn the phase of a cycle by under a third of a radian.
_OSCILLATION_STARTS = 3
_MODULATION_WIDTH = 0.03  # The share by which spots' or side peaks' frequency departs from that of the cycle.


@dataclass(frozen=True, eq=False)
class Weighing:
    """Every hypothesis with its evidence. Cycles and oscillations are best first.

    ``white`` and ``null`` are the fits with no signal: in white noise, and in whichever noise is most probable.
    ``log_unlisted`` is the weight of the peaks that were not fitted, over that of the cycles.
    """

    white: Fit
    null: Fit
    cycles: list[Cycle]
    oscillations: list[Oscillation]
    log_unlisted: float


def fit_noise_alone(curve: Curve) -> tuple[Fit, Fit]:
    """Fit white noise, and then the most probable noise."""
    white = refine(curve, climb(curve, Noise.white(curve), None, rounds=2))
    return white, select_noise(curve, white)


def _distinct(cycles: list[Cycle], timespan: float) -> list[Cycle]:
    """Drop the cycles that climbed the same peak as an earlier one, and sort the rest."""
    kept: list[Cycle] = []
    for cycle in cycles:
        if all(abs(cycle.frequency - other.frequency) * timespan > 0.5 for other in kept):
            kept.append(cycle)
    return _ranked(kept)


def _ranked(cycles: list[Cycle]) -> list[Cycle]:
    return sorted(cycles, key=lambda cycle: -cycle.log_weight)


def _screen_all(fitter: CycleFitter, noise: Noise, frequencies: list[float], boxes: list[float]) -> list[Cycle]:
    cycles = [fitter.screen(noise, frequency, eclipses=True) for frequency in boxes]
    # Eclipses are outliers at first, so a glance says little of them.
    glances = fitter.glance(noise, frequencies) if fitter.dips is None else [0.0] * len(frequencies)
    for frequency, glance in zip(frequencies, glances, strict=True):
        is_wanted = len(cycles) < LISTED // 2 or glance > max(glances) - _GLANCE_MARGIN
        if is_wanted and all(abs(frequency - cycle.frequency) * fitter.curve.timespan >= 0.1 for cycle in cycles):
            cycles.append(fitter.screen(noise, frequency))
    return _distinct(_ranked(cycles), fitter.curve.timespan)


def _weigh_cycles(
    fitter: CycleFitter, starts: list[tuple[Noise, Proposals]], boxes: list[float], log_null: float
) -> list[Cycle]:
    """Learn the noise beside the best proposals, screen all under it, and fit the best few in full."""
    timespan = fitter.curve.timespan
    firsts = [fitter.screen(noise, proposals.frequency[0]) for noise, proposals in starts]
    firsts += [fitter.screen(starts[-1][0], frequency, eclipses=True) for frequency in boxes[:1]]
    leader = _ranked([fitter.with_own_noise(cycle) for cycle in _distinct(_ranked(firsts), timespan)])[0]
    frequencies = [leader.frequency, *(f for _, proposals in starts for f in proposals.frequency.tolist())]
    # A leader that gains nothing has taken a part of the noise for its signal.
    noise = leader.fit.noise if leader.log_weight > log_null else starts[-1][0]
    screened = _screen_all(fitter, noise, frequencies, boxes)
    if abs(screened[0].frequency - leader.frequency) * timespan > 0.5:
        leader = fitter.with_own_noise(screened[0])
        if leader.log_weight > max(screened[0].log_weight + _MARGIN, log_null):
            noise = leader.fit.noise
            screened = _screen_all(fitter, noise, [cycle.frequency for cycle in screened], boxes)

    floor = screened[0].log_weight - _MARGIN - _MARGIN_SHARE * max(screened[0].log_weight - log_null, 0)
    hopeful = [cycle for cycle in screened[:_COMPLETED] if cycle.log_weight >= floor]
    completed = _ranked([fitter.complete(noise, cycle.frequency) for cycle in hopeful])
    # Unequal minima can be one cycle or two, and a gap can hide every third eclipse.
    ratios = (0.5, 2, 3) if fitter.dips is not None else (2,) * int(completed[0].shape.amplitudes.argmax() == 1)
    relatives, (low, high) = (completed[0].frequency * ratio for ratio in ratios), fitter.settings.frequency_limits
    completed += [fitter.complete(completed[0].fit.noise, f) for f in relatives if low <= f <= 2 * high]
    completed = _distinct(_ranked(completed), timespan)
    best = fitter.with_own_noise(completed[0])
    rivals = completed[1:]
    if best.fit.noise.terms != completed[0].fit.noise.terms:
        rivals = [
            max(cycle, fitter.with_own_noise(cycle, best.fit.noise, False), key=lambda one: one.log_weight)
            for cycle in rivals
        ]
    return _distinct([*_ranked([best, completed[0], *rivals]), *screened[len(hopeful) :]], timespan)


def _stands_out(cycle: Cycle, has_dips: bool) -> bool:
    """Say whether a cycle is more than a part of the oscillators beside it: far stronger, or eclipses."""
    power, noise = cycle.shape.amplitudes**2, cycle.fit.noise
    wandering = noise.keeping(lambda term, _: isinstance(term, Oscillators)).correlated_variance * cycle.fit.scale
    is_sharp = bool(cycle.shape.signal.basis.bumps) or power[_SMOOTH_HARMONICS:].sum() > _SHARP_SHARE * power.sum()
    return (has_dips and is_sharp) or power.sum() / 2 > _DOMINANCE * wandering


def _modulated(fitter: CycleFitter, cycles: list[Cycle], oscillation: Oscillation) -> list[Cycle]:
    """Refit the best cycle near the frequency of some oscillators with those beside it, as spots on a binary are."""
    noise = oscillation.fit.noise
    for cycle in cycles:
        for ratio in (1, 0.5, 2):
            centre = math.log(cycle.frequency * ratio)
            if abs(centre - math.log(oscillation.frequency)) < 3 * _MODULATION_WIDTH:
                term = Oscillators(Prior(centre, _MODULATION_WIDTH, centre - 0.2, centre + 0.2))
                tied = replace(noise, terms=tuple(term if isinstance(one, Oscillators) else one for one in noise.terms))
                refitted = fitter.with_own_noise(fitter.complete(tied, cycle.frequency))
                return [refitted] if _stands_out(refitted, fitter.dips is not None) else []
    return []


def _beside_other_modes(fitter: CycleFitter, noise: Noise, frequency: float) -> list[Cycle]:
    """Refit the strongest cycle with oscillators at the highest peak of its residuals, which stand for other modes."""
    curve, cycle = fitter.curve, fitter.screen(noise, frequency)
    other = whitened_scan(curve, fitter.settings, cycle.fit, False).frequency[0]
    ratio = max(other, cycle.frequency) / min(other, cycle.frequency)
    if abs(ratio / round(ratio) - 1) < 3 * _MODULATION_WIDTH:
        return []
    term = Oscillators(Prior(math.log(other), 1 / math.sqrt(2 * math.pi), math.log(other) - 0.2, math.log(other) + 0.2))
    fit = refine(curve, cycle.fit, best_start(curve, cycle.fit, [term])[0])
    return [fitter.with_own_noise(fitter.complete(fit.noise, cycle.frequency))]


def weigh(
    curve: Curve, settings: Settings, population: Mixture, *, coherent_only: bool = False, only: float | None = None
) -> Weighing:
    """Weigh every hypothesis, over the whole range or at ``only`` one frequency. The times must be in order."""
    white, null = fit_noise_alone(curve)
    dips = dips_in(curve, null)
    given = None if only is None else Proposals(np.array([only]), np.zeros(1))
    starts = [(white.noise, given or harmonic_scan(curve, settings, dips is not None))]
    if null is not white:
        starts.append((null.noise, given or whitened_scan(curve, settings, null, dips is not None)))
    boxes = [] if dips is None or given else box_scan_peaks(curve, settings, dips).frequency.tolist()
    fitter = CycleFitter(curve, settings, population, dips)
    cycles = _weigh_cycles(fitter, starts, boxes, null.log_evidence)

    oscillations = []
    if not coherent_only:
        frequencies = [
            cycles[0].frequency,
            *(f for _, proposals in starts for f in proposals.frequency[:_OSCILLATION_STARTS].tolist()),
        ]
        nulls = [white] if null is white else [white, null]
        log_best = max(cycles[0].log_weight, null.log_evidence)
        rivals = [cycle.frequency for cycle in cycles]
        oscillations = weigh_oscillations(curve, settings.frequency_limits, nulls, frequencies, rivals, log_best)
        if oscillations and oscillations[0].log_weight > log_best:
            refitted = _modulated(fitter, cycles, oscillations[0])
            refitted += [] if given else _beside_other_modes(fitter, white.noise, starts[0][1].frequency[0])
            cycles = _distinct(_ranked([*refitted, *cycles]), curve.timespan)

    # A signal must not win merely because its noise was fitted better.
    rivals_of_none: list[Cycle | Oscillation] = [cycles[0], *oscillations]
    winner = max(rivals_of_none, key=lambda one: one.log_weight).fit
    borrowed = winner.reweighed.keeping(lambda term, _: not isinstance(term, Oscillators))
    second = refine(curve, regress(curve, borrowed))
    if second.log_evidence > null.log_evidence:
        null = select_noise(curve, second)
    return Weighing(white, null, cycles, oscillations, starts[-1][1].log_unlisted)
