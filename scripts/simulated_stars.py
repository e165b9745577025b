"""Light curves of the kinds of star that surveys from the ground miss, drawn from their published ranges."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from labelled_stars import Star

from astropipspkg import simulate

Random = np.random.Generator
Drawn = tuple[float, np.ndarray, np.ndarray]  # A period, times, and the magnitudes at those.


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _times(rng: Random, period: float, *, dense: bool = False) -> np.ndarray:
    """Draw the times of a survey, or of a satellite that sees 4 to 60 cycles."""
    if dense or rng.random() < 0.3:
        return np.sort(rng.uniform(0, period * _log_uniform(rng, 4, 60), 1500))
    return np.sort(rng.uniform(0, max(1500, 20 * period), int(_log_uniform(rng, 90, 400))))


def _eclipse(rng: Random, phase: np.ndarray, duration: float) -> np.ndarray:
    return np.maximum(1 - np.abs((phase + 0.5) % 1 - 0.5) / (duration / 2), 0) ** rng.uniform(0.5, 2)


def detached_binary(rng: Random) -> Drawn:
    """Draw narrow, eccentric or shallow eclipses. Dips under 3% deep are more often a planet's."""
    period, are_twins = _log_uniform(rng, 0.6, 100), rng.random() < 0.5
    depth = _log_uniform(rng, 0.03, 1)
    duration = min(0.12 * period ** (-2 / 3) * _log_uniform(rng, 0.6, 2.5), 0.2)
    opposite = 0.5 + rng.normal(0, 0.1) * (rng.random() < period / (period + 10))
    second = depth * (rng.uniform(0.5, 1) if are_twins else _log_uniform(rng, 0.02, 0.5))
    t, profile = _times(rng, period, dense=True), int(rng.integers(2**32))
    mag = -depth * _log_uniform(rng, 0.003, 0.1) * np.cos(4 * np.pi * t / period) / period
    for centre, size in ((0, depth), (opposite, second)):
        mag += size * _eclipse(np.random.default_rng(profile), t / period - centre, duration)
    return period, t, mag


def compact_binary(rng: Random) -> Drawn:
    """Draw a white dwarf or hot subdwarf that is eclipsed by a red dwarf, and heats one side of it."""
    period, depth = _log_uniform(rng, 0.07, 0.7), _log_uniform(rng, 0.2, 2)
    t, duration = _times(rng, period, dense=True), rng.uniform(0.03, 0.13)
    reflection, distortion = (min(_log_uniform(rng, 0.005, 0.2), depth / 5) for _ in range(2))
    mag = depth * _eclipse(rng, t / period, duration) + reflection * np.cos(2 * np.pi * t / period)
    mag += reflection * rng.random() * _eclipse(rng, t / period - 0.5, duration)
    return period, t, mag + distortion * (rng.random() < 0.4) * np.cos(4 * np.pi * t / period)


def planet(rng: Random) -> Drawn:
    """Draw a planet from the size of Neptune to that of an inflated Jupiter, about a star like the Sun."""
    period = float(np.clip(rng.lognormal(np.log(4), 0.85), 0.4, 60))
    t, ratio = _times(rng, period, dense=True), np.exp(rng.triangular(np.log(0.015), np.log(0.12), np.log(0.18)))
    flux = simulate.transit(t, period, ratio, epoch=rng.uniform(0, period), impact_parameter=rng.uniform(0, 0.92))
    return period, t, -2.5 * np.log10(flux)


def ellipsoidal(rng: Random) -> Drawn:
    """Draw a star that a companion distorts. Darkening makes its minima unequal, and beaming or spots its maxima."""
    period, size = _log_uniform(rng, 0.22, 12), _log_uniform(rng, 0.002, 0.07)
    t = _times(rng, period)
    angle = 2 * np.pi * t / period
    odd = rng.normal(0, 0.15) * np.cos(angle) + rng.normal(0, 0.06) * np.sin(angle)
    return period, t, size * (np.cos(2 * angle) + odd + rng.normal(0, 0.04) * np.cos(3 * angle))


def spotted(rng: Random) -> Drawn:
    """Draw spots that last from a few rotations, as on the Sun, to for ever, as on Ap stars (McQuillan et al. 2014)."""
    period = _log_uniform(rng, 0.2, 50)
    t = np.sort(rng.uniform(0, period * _log_uniform(rng, 5, 60), int(_log_uniform(rng, 100, 1500))))
    dimming = -simulate.spots(t, period, lifetime=_log_uniform(rng, 3, 300), seed=rng)
    return period, t, rng.lognormal(np.log(0.005), 1.1) * dimming / dimming.std()


def _modes(rng: Random, period: float, size: float, reach: float) -> Drawn:
    """Draw a nearly sinusoidal mode, and up to five weaker ones within a factor of its frequency."""
    t = _times(rng, period)
    angle, size = 2 * np.pi * t / period, min(size, 0.12)
    mag = np.cos(angle) + (0.02 + 1.5 * size) * rng.lognormal(0, 0.5) * np.cos(2 * angle + rng.normal(4, 0.5))
    for _ in range(rng.integers(6)):
        mag += 0.8 * rng.random() ** 2 * np.cos(angle * reach ** rng.uniform(-1, 1) + rng.uniform(0, 2 * np.pi))
    return period, t, size * mag


def quiet_delta_scuti(rng: Random) -> Drawn:
    """Draw periods and amplitudes as in Rodriguez et al. (2000, A&AS 144, 469)."""
    period = np.exp(rng.triangular(np.log(0.02), np.log(0.12), np.log(0.27)))
    return _modes(rng, period, rng.lognormal(np.log(0.012), 1), 1.4)


def beta_cephei(rng: Random) -> Drawn:
    """Draw periods and amplitudes as in Stankov & Handler (2005, ApJS 158, 193)."""
    return _modes(rng, rng.lognormal(np.log(0.18), 0.22), rng.lognormal(np.log(0.013), 0.7), 1.15)


def gravity_modes(rng: Random) -> Drawn:
    """Draw gamma Doradus and slowly pulsating B stars, of 0.3 to 3 days (Kaye et al. 1999; Waelkens et al. 1998)."""
    return _modes(rng, rng.lognormal(np.log(1), 0.5), rng.lognormal(np.log(0.01), 0.7), 1.25)


# The class of each kind, and the number of them that count as stars of the training set.
KINDS: dict[Callable[[Random], Drawn], tuple[str, int]] = {
    detached_binary: ("EA", 200),
    compact_binary: ("EA", 50),
    planet: ("EP", 200),
    ellipsoidal: ("ROT", 100),
    spotted: ("ROT", 250),
    quiet_delta_scuti: ("DSCT", 200),
    beta_cephei: ("BCEP", 30),
    gravity_modes: ("GDOR", 70),
}


def simulated_stars(rng: Random, multiple: int = 1) -> Iterator[Star]:
    """Yield a multiple of each kind's number, with noise of 1 to 10% of the amplitude."""
    for kind, (label, count) in KINDS.items():
        for _ in range(multiple * count):
            period, t, mag = kind(rng)
            error = np.ptp(mag) * _log_uniform(rng, 0.01, 0.1)
            curve = {"time": t, "mag": 12 + rng.normal(mag, error), "mag_err": error, "band": "V"}
            yield Star("simulated", kind.__name__, label, float(period), pd.DataFrame(curve))
