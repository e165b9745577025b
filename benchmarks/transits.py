"""Time `find_transits` on four years of Kepler's long cadence, with three planets and spots, and give its memory."""

import time

import numpy as np
from timing import peak_megabytes

from astropipspkg import simulate
from astropipspkg.transits import find_transits

if __name__ == "__main__":
    rng, cadence = np.random.default_rng(0), 29.4 / 1440
    t = np.arange(0, 1460, cadence)
    t = t[t % 93 > 2]
    flux = 1 - 0.002 * simulate.spots(t, 12.5, seed=1)
    for period, radius in ((4.1, 0.008), (37.2, 0.015), (290.0, 0.025)):
        flux *= simulate.transit(t, period, radius, epoch=20, exposure=cadence)
    flux = rng.normal(flux * rng.uniform(0.9, 1.1, 16)[(t // 93).astype(int)], 1.5e-4)
    find_transits(t[:2000], flux[:2000], y_kind="flux")
    start = time.perf_counter()
    result = find_transits(t, flux, y_kind="flux")
    print(f"{t.size} points: {time.perf_counter() - start:.1f} s, {peak_megabytes():.0f} MB")
    print("periods", *(f"{planet.period:.4f}" for planet in result.planets))
