import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.timeseries import TimeSeries
from astropy.utils import iers
from numpy.testing import assert_allclose
from stars import PERIOD, observe

from astropipspkg import find_period
from astropipspkg.exceptions import DataWarning
from astropipspkg.io import join_lightcurves

STAR = SkyCoord(80, 20, unit="deg")


def curve(seed, offset=0.0, points=60, **meta):
    t, y, dy = observe(seed=seed, points=points, noise=0.01)
    data = {"mag": (y + offset) * u.mag, "mag_err": dy * u.mag}
    return TimeSeries(time=Time(59000 + t, format="mjd"), data=data, meta=meta)


def test_each_instrument_gets_an_offset_which_the_search_refines():
    joined = join_lightcurves([curve(0, points=80), curve(1, 1.5, points=15)])
    assert_allclose(joined.meta["offsets"]["2: table"]["unknown"], -1.5, atol=0.3)
    result = find_period(joined)
    assert abs(result.period.value - PERIOD) < 3 * result.period_err.value
    assert np.std(result.fit.residuals.value) < 0.012
    assert "trend_removed" not in result.flags


def test_files_of_one_survey_keep_their_levels():
    assert np.ptp(join_lightcurves([curve(0, format="ztf"), curve(1, 5, format="ztf")])["mag"].value) > 5


def test_fluxes_join_magnitudes():
    flux = TimeSeries(
        time=curve(1).time, data={"flux": 10 ** (-0.4 * curve(1)["mag"].value + 9), "flux_err": [10.0] * 60}
    )
    assert np.std(find_period(join_lightcurves([curve(0), flux])).fit.residuals.value) < 0.015


@pytest.mark.parametrize("reference", ["geocentric", "heliocentric"])
def test_mixed_times_become_barycentric(reference):
    seen, other = curve(0, time_reference=reference), curve(1, time_reference="barycentric")
    with iers.conf.set_temp("auto_download", False):
        at_earth = Time(seen.time, location=EarthLocation.from_geocentric(0, 0, 0, "m"))
        expected = at_earth.tdb + at_earth.light_travel_time(STAR)
        if reference == "heliocentric":
            time = seen.time + at_earth.light_travel_time(STAR, "heliocentric")
            seen = TimeSeries(time=time, data={"mag": seen["mag"], "mag_err": seen["mag_err"]}, meta=seen.meta)
    joined = join_lightcurves([seen, other], coordinates=STAR)
    assert (joined.time.scale, joined.meta["time_reference"]) == ("tdb", "barycentric")
    assert_allclose(joined.time.mjd[joined["instrument"] == "1: table"], expected.mjd, rtol=0, atol=0.002 / 86400)
    with pytest.warns(DataWarning, match="mix systems.*coordinates"):
        join_lightcurves([seen, other])


def test_repeated_rows_count_once():
    with pytest.warns(DataWarning, match="60 rows that stand in more than one file"):
        assert len(join_lightcurves([curve(0), curve(0)])) == 60


def test_different_stars_are_refused():
    with pytest.raises(ValueError, match="different stars"):
        join_lightcurves([curve(0, ra=10, dec=5), curve(1, ra=10, dec=6)])
