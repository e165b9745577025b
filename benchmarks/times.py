"""Convert a million geocentric times to BJD (TDB), beside astropy on a sample of them."""

import time

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from astropipspkg.preparation import to_barycentric

COUNT, SAMPLE = 1_000_000, 5000

if __name__ == "__main__":
    iers.conf.auto_download, iers.conf.auto_max_age = False, None
    star, site = SkyCoord(150, 12, unit="deg"), EarthLocation(lon=-70.7 * u.deg, lat=-30.2 * u.deg)
    seen = Time(np.sort(np.random.default_rng(0).uniform(45000, 60000, COUNT)), format="mjd")
    start = time.perf_counter()
    ours = to_barycentric(seen, star, time_reference="geocentric", observatory=site)
    print(f"to_barycentric: {time.perf_counter() - start:.2f} s")

    sample, start = seen[:: COUNT // SAMPLE], time.perf_counter()
    theirs = sample.tdb + sample.light_travel_time(star, location=site)
    print(f"astropy, scaled from {SAMPLE} times: {(time.perf_counter() - start) * COUNT / SAMPLE:.0f} s")
    print(f"largest difference: {1000 * abs((ours[:: COUNT // SAMPLE] - theirs).sec).max():.2f} ms")
