"""Time a `SuperGaussian` search beside astropy's ``BoxLeastSquares``, on a TESS light curve of WASP-126."""

import argparse

import astropy.units as u
from astropy.timeseries import BoxLeastSquares
from timing import median_seconds

from astropipspkg import find_period, read_lightcurve
from astropipspkg.templates import SuperGaussian

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the light curve of TIC 25155310 in sector 1")
    curve = read_lightcurve(parser.parse_args().file)
    limits = {"minimum_period": 0.5 * u.day, "maximum_period": 5 * u.day}
    ours, boxes = median_seconds(
        lambda: find_period(curve, template=SuperGaussian(), **limits),
        lambda: BoxLeastSquares.from_timeseries(curve, "flux", "flux_err").autopower(
            [0.05, 0.1, 0.2] * u.day, **limits
        ),
        runs=3,
    )
    print(f"SuperGaussian {ours:.2f} s, BoxLeastSquares {boxes:.2f} s, ratio {ours / boxes:.2f}")
