"""Find one planet after another."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astropipspkg._typing import Floats
from astropipspkg.transits._background import Background
from astropipspkg.transits._fit import DARKENING, EPOCH, FREQUENCY, GRAZE, RADIUS, WIDTH, TransitFit
from astropipspkg.transits._photometry import Photometry
from astropipspkg.transits._rivals import (
    LOG_SIGNIFICANT,
    Event,
    find_glitches,
    lone_events,
    outside,
    stronger_sinusoids,
    without_glitches,
)
from astropipspkg.transits._scan import Candidate, Grid, scan, single_dips
from astropipspkg.transits._vetting import Vetted, vet

_MARGIN, _MARGIN_SHARE = 4.0, 0.2  # What a peak can gain in ln L between the grid and the fit.
_MOST_CLEANINGS = 12
_FIXED_SHAPE = [FREQUENCY, RADIUS, EPOCH, WIDTH]
_BEYOND_SPOTS = 100.0  # In ln of the odds against noise.
_RIVAL_ODDS = math.log(10)
_FEWEST_POINTS = 30


@dataclass(frozen=True, eq=False)
class Detection:
    """A transit with its best parameters and samples of them. Noise is expected to give ``exp(log_expected)`` such."""

    fit: TransitFit
    point: Floats
    limits: Floats
    samples: Floats
    explained: float
    log_expected: float
    has_rival: bool
    spectrum: Floats
    vetted: Vetted


@dataclass(frozen=True, eq=False)
class Outcome:
    """The detections in the order found, the search that ended it, and the events that were set aside."""

    grid: Grid
    detections: tuple[Detection, ...]
    spectrum: Floats
    log_expected: float
    period: float
    events: tuple[Event, ...]
    background: Background
    stopped: str


@dataclass(frozen=True, eq=False)
class _Peak:
    fit: TransitFit
    point: Floats
    candidate: Candidate
    log_expected: float


def _climb(background: Background, grid: Grid, start: Candidate, darkening: tuple[float, float] | None) -> _Peak:
    """Fit a transit of the usual shape, within the range of the search."""
    fit, point = TransitFit.near(background, start, darkening)
    shortest, longest = grid.durations_at(start.period)
    limits = fit.limits(
        point, (min(shortest, start.duration) / start.period, max(longest, start.duration) / start.period)
    )
    limits[:, FREQUENCY] = limits[:, FREQUENCY].clip(1 / grid.longest, 1 / grid.shortest)
    point, explained = fit.improve(point, limits, _FIXED_SHAPE, 6)
    period = 1 / float(point[FREQUENCY])
    found = Candidate(period, fit.reference + point[EPOCH] * period, point[WIDTH] * period, explained)
    return _Peak(fit, point, found, grid.log_expected(found))


def _peaks(
    background: Background, grid: Grid, candidates: list[Candidate], darkening: tuple[float, float] | None
) -> list[_Peak]:
    """Fit the candidates that could come first."""
    rarity = [grid.log_expected(candidate) for candidate in candidates]
    margin = _MARGIN + _MARGIN_SHARE * candidates[0].explained / 2
    # Where even the best is far from significant, which one is best hardly matters.
    reach = min(rarity[0] + margin, _MARGIN / 2)
    close = [one for one, own in zip(candidates, rarity, strict=True) if own < reach]
    peaks = (_climb(background, grid, candidate, darkening) for candidate in close or candidates[:1])
    ranked = sorted(peaks, key=lambda peak: peak.log_expected)
    # Of periods that fit alike, the longest is reported, since it claims no transit that fell in a gap.
    fit, point, best = ranked[0].fit, ranked[0].point, ranked[0].candidate
    model = fit.dimming(point)
    seen = np.unique(np.rint(fit.cycles(point, background.photometry.t[model > model.max() / 2])).astype(int))
    if 1 < (spacing := int(np.gcd.reduce(np.diff(seen)))) <= grid.longest / best.period:
        longer = best._replace(period=spacing * best.period, epoch=best.epoch + seen[0] * best.period)
        ranked.insert(0, _climb(background, grid, longer, darkening))
    return ranked


def _weighed(peak: _Peak, grid: Grid) -> tuple[_Peak, float]:
    """Refit the noise beside the transit. Return that fit, and how rare its gain in evidence is in noise."""
    null = peak.fit.background
    # Spots are no match for a transit that is far stronger than the search needs.
    if peak.log_expected > -_BEYOND_SPOTS and (null := null.sharpened()) is not peak.fit.background:
        peak = _climb(null, grid, peak.candidate, peak.fit.limb_darkening)
    beside = null.refitted(peak.fit.dimming(peak.point), select=null.is_swayed_by(peak.candidate.explained))
    own = _climb(beside, grid, peak.candidate, peak.fit.limb_darkening)
    if beside.is_swayed_by(abs(own.candidate.explained - peak.candidate.explained)):
        beside = beside.refitted(own.fit.dimming(own.point))
    gain = beside.fit.log_evidence - max(null.fit.log_evidence, beside.log_evidence_without_signal())
    own = replace(own, fit=replace(own.fit, background=beside))
    return own, grid.log_expected(own.candidate._replace(explained=min(2 * gain, own.candidate.explained)))


def _measured(peak: _Peak, log_expected: float, has_rival: bool, spectrum: Floats) -> Detection:
    """Free the shape and the duration, and let the noise follow if that changes what is left."""
    fit, width = peak.fit, peak.point[WIDTH]
    limits = fit.limits(peak.point, (width / 3, 3 * width))
    point, explained = fit.improve(peak.point, limits, [*_FIXED_SHAPE, GRAZE, DARKENING], 20)
    if fit.background.is_swayed_by(explained - peak.candidate.explained):
        fit = replace(fit, background=fit.background.refitted(fit.dimming(point), select=True))
    point, samples = fit.marginalise(point, limits)
    explained = float(np.sum(fit.background.whiten(fit.dimming(point)) ** 2))
    return Detection(
        fit, point, limits, samples, explained, log_expected, has_rival, spectrum, vet(fit, point, samples)
    )


def _without(found: Detection) -> Background:
    """Cut out the transits and any secondary eclipse, since what the model misses of them has their period too."""
    fit, point, vetted = found.fit, found.point, found.vetted
    photometry = fit.background.photometry
    cycles, reach = fit.cycles(point, photometry.t), 0.6 * point[WIDTH] + photometry.exposure * point[FREQUENCY] / 2
    phases = [0, vetted.secondary_phase] if vetted.has_secondary else [0]
    clear = np.all([np.abs((cycles - phase + 0.5) % 1 - 0.5) > reach for phase in phases], axis=0)
    if clear.sum() < _FEWEST_POINTS:
        clear[:] = True
    cut = replace(fit.background, signal=fit.dimming(point)).keeping(clear)
    return cut.refitted(afresh=True) if vetted.has_secondary else cut


def _without_rival(peak: _Peak, grid: Grid, events: list[Event]) -> Background | None:
    """Set aside the sinusoids, or the lone dip, that explain the data better than a peak does; None if none do."""
    cleaned = background = peak.fit.background
    best = peak
    while waves := stronger_sinusoids(cleaned, best.log_expected):
        cleaned = replace(cleaned, waves=(*cleaned.waves, *waves))
        best = _climb(cleaned, grid, best.candidate, peak.fit.limb_darkening)
    if cleaned is background:
        if not (lone := _stronger_dips(background, grid, peak)):
            return None
        events += lone
        cleaned = background.keeping(outside(background.photometry.t, lone))
    return cleaned.refitted(afresh=background.is_swayed_by(peak.candidate.explained))


def _clean_peaks(
    background: Background, grid: Grid, darkening: tuple[float, float] | None, log_limit: float, events: list[Event]
) -> tuple[list[_Peak], Floats]:
    """Scan, and set aside whatever explains the data better than the best transit, until nothing does."""
    needs_scan = True
    for turn in range(_MOST_CLEANINGS):
        if needs_scan:
            dips = single_dips(background, grid)
            if turn < _MOST_CLEANINGS / 2 and (glitches := find_glitches(background, dips, grid)):
                background = without_glitches(background, glitches)
                events += glitches
                continue
            candidates, spectrum = scan(dips, grid)
        peaks = _peaks(background, grid, candidates, darkening)
        if peaks[0].log_expected > log_limit + _MARGIN or not (cleaned := _without_rival(peaks[0], grid, events)):
            break
        # A rival that barely showed has hidden nothing but the other candidates.
        background, needs_scan = cleaned, peaks[0].log_expected < log_limit - 2 * _MARGIN
    return peaks, spectrum


def _stronger_dips(background: Background, grid: Grid, peak: _Peak) -> list[Event]:
    """Return the strongest of a peak's transits, if that alone explains the data better than all of them do."""
    fit, point, (period, _, duration, _) = peak.fit, peak.point, peak.candidate
    model, cycle = fit.dimming(point), np.rint(fit.cycles(point, background.photometry.t))
    own = cycle[0] + np.bincount((cycle - cycle[0]).astype(int), model * background.solve(background.whitened)).argmax()
    shape = background.whiten(model * (cycle == own))
    ratio = float(shape @ background.whitened) / math.sqrt(shape @ shape + 1e-300)
    if grid.log_expected_alone(np.array(ratio**2), duration) < min(peak.log_expected, LOG_SIGNIFICANT):
        return [Event("dip", fit.reference + (point[EPOCH] + own) * period, duration, ratio)]
    return []


def search(
    photometry: Photometry, grid: Grid, log_limit: float, most: int, darkening: tuple[float, float] | None
) -> Outcome:
    """Take the best transit for as long as it is significant."""
    background, found, events = Background.of(photometry), list[Detection](), list[Event]()
    while True:
        peaks, spectrum = _clean_peaks(background, grid, darkening, log_limit, events)
        best, background = peaks[0], peaks[0].fit.background
        log_expected = best.log_expected
        if log_expected < log_limit + _MARGIN:
            best, log_expected = _weighed(best, grid)
        if log_expected >= log_limit or len(found) == most:
            break
        has_rival = any(
            other.log_expected < peaks[0].log_expected + _RIVAL_ODDS and _shares_transits(other, peaks[0])
            for other in peaks[1:]
        )
        found.append(_measured(best, log_expected, has_rival, spectrum))
        background = _without(found[-1])
    events += lone_events(single_dips(background, grid), grid, "dip", LOG_SIGNIFICANT)
    stopped = "max_planets was reached" if log_expected < log_limit else "nothing further is significant"
    return Outcome(
        grid, tuple(found), spectrum, log_expected, best.candidate.period, tuple(events), background, stopped
    )


def _shares_transits(one: _Peak, other: _Peak) -> bool:
    """Say whether two peaks of different periods explain mostly the same dips."""
    first, second = one.fit.dimming(one.point), other.fit.dimming(other.point)
    drift = abs(one.candidate.period / other.candidate.period - 1) * np.ptp(one.fit.background.photometry.t)
    return bool(
        drift > 2 * other.candidate.duration and (first @ second) ** 2 > (first @ first) * (second @ second) / 4
    )
