"""First guesses at a binary, from the two deepest dips of its folded light curve."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import brentq

from astropipspkg._kernels.boxes import best_box, box_scan
from astropipspkg._kernels.occultation import hidden_share
from astropipspkg._kernels.regression import harmonic_design
from astropipspkg._model.curve import Curve
from astropipspkg._typing import Floats
from astropipspkg.binaries import _signal as at
from astropipspkg.binaries._signal import Spheres

_WINDOW = 0.35  # Of the orbit. A running median this wide follows tides and spots, but not eclipses.
_MEDIAN_SAMPLES = 2000
_FEWEST_IN_AN_ORBIT = 20  # With so many points in an orbit, their median follows slower changes.
_NARROWEST_BOX = 0.01
_DURATION_PER_BOX = 1.5  # A box has about the width at half depth.
_CLEAR_DIP = 5.0  # In standard errors, for the best of all boxes.
_FAINTEST_RIVAL = 0.3
_FEWEST_IN_A_DIP, _WIDEST_DIP = 4, 0.3
_GRAZES = np.linspace(0, 0.97, 30) ** 2


class Dip(NamedTuple):
    """The phase and the width of a box, and the share of the light that is lost at its middle."""

    phase: float
    width: float
    depth: float
    is_clear: bool = True


def _running_median(x: Floats, values: Floats, share: float, mode: str) -> Floats:
    """Follow values, in order of ``x``, by the median of this share of them."""
    every = slice(None, None, 1 + x.size // _MEDIAN_SAMPLES)
    size = max(int(share * x[every].size), 1) | 1
    return np.interp(x, x[every], median_filter(values[every], size, mode=mode))


def without_trend(curve: Curve, frequency: float) -> Floats:
    """Return the values less each band's median, and in dense data less what is slower than the orbit."""
    values = curve.y - np.array([np.median(curve.y[curve.band == n]) for n in range(curve.n_bands)])[curve.band]
    per_orbit = curve.t.size / np.unique(np.floor(curve.elapsed * frequency)).size
    if per_orbit < _FEWEST_IN_AN_ORBIT or np.median(curve.gaps) * per_orbit * frequency < 0.5:
        return values
    return values - _running_median(curve.t, values, min(per_orbit / curve.t.size, 1), "reflect")


def sharpened(curve: Curve, values: Floats, frequency: float) -> float:
    """Move a frequency to the best fold within half a cycle across the data, as the rounding of a catalogue needs."""
    trials = frequency + np.arange(-0.5, 0.5, _NARROWEST_BOX / 2) * min(1 / curve.timespan, frequency / 10)
    score = box_scan(curve.t, values, curve.weights, trials, _NARROWEST_BOX, False)
    return float(np.median(trials[score > score.max() - 0.02 * np.ptp(score) - 1e-9]))


def _deepest_dips(curve: Curve, phase: Floats, left: Floats) -> tuple[Dip, Dip]:
    """Find the two dips of a fold, the deeper first. If there is no second, it is a shallow one half an orbit on."""
    dips, left = [], np.minimum(left, np.sort(left)[-_FEWEST_IN_A_DIP])  # A lone faint point is no eclipse.
    for _ in range(2):
        centre, width = best_box(phase, left, curve.weights, False)
        distance = np.abs((phase - centre + 0.5) % 1 - 0.5)
        inside = left[distance <= width / 2]
        magnitudes = max(float(np.quantile(inside, 0.85)) * curve.magnitude if inside.size else 0, 1e-5)
        left = np.where(distance < max(width * _DURATION_PER_BOX, 0.03), 0, left)
        is_clear = inside.size > 0 and np.median(inside) * math.sqrt(inside.size) > _CLEAR_DIP * left.std()
        dips.append(Dip(centre, width, 1 - 10 ** (-0.4 * magnitudes), bool(is_clear and width < _WIDEST_DIP)))
    if not dips[1].is_clear:
        dips[1] = Dip(dips[0].phase + 0.5, dips[0].width, dips[0].depth / 20)
    first, second = sorted(dips, key=lambda dip: -dip.depth)
    return first, second


def likely_dips(curve: Curve, values: Floats, frequency: float) -> list[tuple[Dip, Dip]]:
    """Find the dips below a running median, and those below a few harmonics if spots or pulsation hide them."""
    phase = curve.elapsed * frequency % 1
    order, left = np.argsort(phase), values.copy()
    left[order] -= _running_median(phase[order], values[order], _WINDOW, "wrap")
    waves = np.column_stack([np.ones(phase.size), harmonic_design(phase, at.N_HARMONICS)])
    first, second = (_deepest_dips(curve, phase, x) for x in (left, values - waves @ np.linalg.lstsq(waves, values)[0]))
    is_same = any(abs(math.remainder(second[0].phase - dip.phase, 1)) < dip.width / 2 for dip in first)
    # What harmonics leave of wide minima is slight beside those.
    is_new = second[0].is_clear and second[0].depth > _FAINTEST_RIVAL * first[0].depth and not is_same
    return [first, second] if is_new else [first]


def fitted_dips(signal: Spheres) -> list[Dip]:
    """Describe the two eclipses of a signal as dips. Their depths count from one level."""
    (phase, first, last), band = at.eclipse_phases(signal.point).T, np.full(2, signal.curve.main_band)
    magnitudes = signal.magnitudes(signal.point, phase, band) - signal.between(signal.point, phase, band).min()
    depths, widths = 1 - 10 ** (-0.4 * np.maximum(magnitudes, 1e-5)), (last - first) / _DURATION_PER_BOX
    return list(map(Dip, phase + signal.point[at.EPOCH], widths, depths))


def starts(curve: Curve, exposure: Floats, frequency: float, first: Dip, second: Dip) -> Iterator[Spheres]:
    """Yield guesses in which the primary eclipse is a transit, is partial, and is total."""
    # With i = 90 degrees, the phase between the minima is (psi - sin psi) / 2 pi (Kopal 1959, Close Binary Systems).
    apart = 2 * math.pi * float(np.clip((second.phase - first.phase) % 1, 0.01, 0.99))
    e_cos = math.sin((brentq(lambda psi: psi - math.sin(psi) - apart, 0, 2 * math.pi) - math.pi) / 2)
    # The durations are as (1 + e sin(omega)) / (1 - e sin(omega)). Boxes give them roughly, so half of that is taken.
    e_sin = (second.width - first.width) / (second.width + first.width) / 2 * math.sqrt(1 - e_cos**2)
    e_cos *= math.sqrt(1 - e_sin**2)
    chord = math.sin(math.pi * min(_DURATION_PER_BOX * first.width, _WIDEST_DIP)) * math.sqrt(1 - e_cos**2 - e_sin**2)
    brightness = min(second.depth / first.depth, 1)
    transit, total = first.depth / max(1 - second.depth, 0.1), max(1 - first.depth, 0.1) / second.depth
    for ratio in {min(1.1 * math.sqrt(transit), 1), 1, min(max(math.sqrt(total), 1), 8)}:
        hidden = np.array([hidden_share((1 + ratio) * math.sqrt(x) + 1e-9, ratio, 0.4, 0.15) for x in _GRAZES])
        graze = _GRAZES[np.abs(hidden / (1 + brightness * ratio**2) - first.depth).argmin()]
        start = {at.FREQUENCY: frequency, at.EPOCH: math.remainder(first.phase, 1), at.E_COS: e_cos, at.CHORD: chord}
        start |= {at.E_SIN: e_sin, at.GRAZE: graze, at.LOG_RATIO: math.log(ratio), at.BRIGHTNESS: brightness}
        yield Spheres.starting(curve, exposure, start)
