"""Slow trends, and signals at the rhythm of the observations, which can hide or mimic a period."""

import numpy as np

from astropipspkg._model.curve import Curve
from astropipspkg._search.peaks import is_sampling_frequency
from astropipspkg._search.scan import Ranking, rank
from astropipspkg._search.settings import Settings
from astropipspkg._typing import Floats

_SIGNIFICANT = np.log(1e-3)


def _is_from_sky(ranking: Ranking) -> bool:
    """Say whether the best peak is at the rhythm of the observations, and weak enough to come from them."""
    curve = ranking.curve
    large = np.std(curve.off_baseline(curve.y)) * np.sqrt(max(ranking.explained, 0)) * curve.magnitude > 0.2
    return is_sampling_frequency(ranking.frequency, curve.timespan) and ranking.explained < 0.6 and not large


def _stands_out(ranking: Ranking) -> bool:
    """Say whether the best peak is real. Red noise hardly ever repeats for five cycles as closely as a Mira does."""
    repeats = ranking.explained > 0.75 and ranking.frequency * ranking.curve.timespan > 5
    return ranking.log_expected < _SIGNIFICANT or (repeats and ranking.excess > 2)


def _absorb_suspect(ranking: Ranking, settings: Settings) -> Curve | None:
    """Take the best peak into the baseline, if it looks like a trend or like the work of the sky."""
    curve, frequency = ranking.curve, ranking.frequency
    cycles = frequency * curve.timespan
    wandering = ranking.excess > 2 and not _stands_out(ranking)
    if cycles < 2.5 or (wandering and cycles < 12):
        wider = curve.with_trend(min(int(4 * cycles) + 4, curve.freedom // 5))
    elif (wandering and abs(frequency - round(frequency)) < min(12 / curve.timespan, 0.05)) or _is_from_sky(ranking):
        wider = curve.with_trend(2, frequency)
    else:
        return None
    affordable = 0.75 * curve.freedom <= wider.freedom < curve.freedom
    return wider if affordable and wider.freedom > 2 * (settings.nterms or 1) + 8 else None


def with_drift(curve: Curve, residuals: Floats) -> Curve | None:
    """Take a cubic into the baseline, if one holds much of the residuals of most points."""
    if curve.freedom <= 30 or curve.slowest > 0:
        return None
    wider, root = curve.with_trend(3), np.sqrt(curve.weights)
    before, after = (np.mean(root * np.abs(values)) for values in (residuals, wider.off_baseline(residuals)))
    return wider if after**2 < before**2 * min(0.75, np.exp(-25 / curve.freedom)) else None


def rank_past_trends(curve: Curve, settings: Settings) -> Ranking:
    """Look behind suspect peaks for a significant one that is not suspect; failing that, keep the first."""
    chosen = rank(curve, settings)
    wider = _absorb_suspect(chosen, settings)
    for _ in range(3):
        if wider is None:
            break
        latest = rank(wider, settings)
        wider = _absorb_suspect(latest, settings)
        clear_of_trend = latest.frequency > 1.5 * latest.curve.slowest
        if _stands_out(latest) and wider is None and clear_of_trend:
            chosen = latest
        elif not _stands_out(latest) and latest.excess < 2:
            break
    if chosen.frequency * curve.timespan < 10 or chosen.curve.freedom <= 2 * (settings.nterms or 0) + 30:
        return chosen
    wider = with_drift(chosen.curve, chosen.trials.residuals[0])
    return chosen if wider is None else rank(wider, settings, chosen)
