"""Count the cycles between timings, across gaps and changes of period.

The O-C curve is tracked by Kalman filters, as a parabola plus a wandering period. Each possible count across a gap
starts a new track, and the likeliest tracks are kept, so later timings can settle an earlier gap.
"""

import itertools

import numpy as np

from astropipspkg._typing import Booleans, Floats, Integers

_TRACKS = 600
_CHOICES = np.arange(-3, 4)
_OUTLIER_SHARE = 0.02
# In cycles: the bend of the parabola and the wander over all the data, and the noise beyond the quoted errors.
_BENDS, _WANDERS, _NOISES = (0.01, 0.1, 1, 6), (0, 0.05, 0.5), (0.001, 0.01, 0.04)
_PERIOD_ERRORS = (1e-5, 3e-4)
_NEAR_CYCLES = 30  # Over so many, the larger of those errors moves a phase by 0.01.


def count_cycles(elapsed: Floats, errors: Floats, period_error: float | None) -> tuple[Integers, float]:
    """Return the cycle of each timing, from zero, and the probability of that count.

    ``elapsed`` ascends, and it and the errors are in trial periods; ``period_error`` is a share of the period.
    """
    span = max(float(elapsed[-1] - elapsed[0]), 1.0)
    slopes = _PERIOD_ERRORS if period_error is None else (period_error,)
    bend, wander, noise, slope = np.array(list(itertools.product(_BENDS, _WANDERS, _NOISES, slopes))).T
    # The state is the count less the elapsed periods, with its two derivatives; the span is the unit of time.
    state, covariance = np.zeros((bend.size, 3)), np.zeros((bend.size, 3, 3))
    # The trial period is taken to hold late in the data, as a catalogue's does.
    shape = 8 * bend[:, None] * [0, -0.7, 1]
    covariance += shape[:, :, None] * shape[:, None, :]
    covariance[:, 0, 0], covariance[:, 1, 1] = (
        errors[0] ** 2 + noise**2,
        covariance[:, 1, 1] + (slope * span) ** 2 + 3 * wander**2,
    )
    kind, log_weight, history = np.arange(bend.size), np.zeros(bend.size), []

    for now, step, error in zip(elapsed[1:] - elapsed[0], np.diff(elapsed) / span, errors[1:], strict=True):
        advance = np.array([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]])
        drift = np.array([[step**3, 1.5 * step**2, 0], [1.5 * step**2, 3 * step, 0], [0, 0, 0]])
        state, covariance = state @ advance.T, advance @ covariance @ advance.T + wander[kind, None, None] ** 2 * drift
        variance = covariance[:, 0, 0] + error**2 + noise[kind] ** 2
        counts = np.rint(now + state[:, :1]) + _CHOICES
        surprise = counts - now - state[:, :1]
        fitting = -0.5 * (surprise**2 / variance[:, None] + np.log(2 * np.pi * variance[:, None]))
        stray = np.where(_CHOICES == 0, np.log(_OUTLIER_SHARE), -np.inf)
        weights = log_weight[:, None] + np.logaddexp(fitting, stray)
        kept = np.argsort(-weights, axis=None, kind="stable")[:_TRACKS]
        track, choice = np.unravel_index(kept[weights.flat[kept] > weights.max() - 40], weights.shape)

        gain = covariance[track, :, 0] / variance[track, None] * (fitting > stray)[track, choice, None]
        state = state[track] + gain * surprise[track, choice, None]
        covariance = covariance[track] - gain[:, :, None] * covariance[track, None, 0, :]
        kind, log_weight = kind[track], weights[track, choice] - weights.max()
        history.append((track, counts[track, choice]))

    track, paths = np.arange(kind.size), [np.zeros(kind.size)]
    for parent, count in reversed(history):
        paths.insert(1, count[track])
        track = parent[track]
    distinct, which = np.unique(np.transpose(paths), axis=0, return_inverse=True)
    weight = np.bincount(which.ravel(), np.exp(log_weight))
    best = distinct[weight.argmax()]
    # Tracks that differ only on which side to put a timing that is half a cycle out agree on the count.
    agree = np.all((distinct == best) | _is_lone(distinct - best), axis=1)
    return best.astype(np.int64), float(weight[agree].sum() / weight.sum())


def count_both_kinds(
    elapsed: Floats, errors: Floats, period_error: float | None, is_secondary: Booleans
) -> tuple[Integers, float]:
    """Do the same for primary and secondary minima. A secondary one has the cycle of the primary before it."""
    # Its phase comes from neighbours in time that are of different kinds, and chiefly from the nearest.
    steps, signs = np.diff(elapsed), np.diff(is_secondary * 1)
    weights = np.abs(signs) / (1 + steps / (steps[signs != 0].min() + _NEAR_CYCLES)) ** 2
    phase = np.angle(weights @ np.exp(2j * np.pi * steps * signs)) / (2 * np.pi) % 1
    order, cycles = (
        np.argsort(shifted := elapsed - phase * is_secondary, kind="stable"),
        np.empty(elapsed.size, np.int64),
    )
    cycles[order], probability = count_cycles(shifted[order], errors[order], period_error)
    return cycles, probability


def _is_lone(difference: Floats) -> np.ndarray:
    padded = np.pad(difference, ((0, 0), (1, 1)), constant_values=1)
    return (padded[:, :-2] == 0) & (padded[:, 2:] == 0)
