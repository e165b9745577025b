import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose
from stars import as_series, binary, observe, sinusoid

from astropipspkg import preparation
from astropipspkg.exceptions import DataWarning


def test_cuts():
    t, y, dy = observe()
    star = as_series(t, y, dy)
    kept = preparation.cut(star, start=Time(59010, format="mjd", scale="tdb"), maximum=15.2, maximum_error=35 * u.mmag)
    assert len(kept) == np.sum((t >= 10) & (y <= 15.2) & (dy <= 0.035)) == 80 - kept.meta["left_out"]["cut"]
    assert "left_out" not in star.meta
    with pytest.raises(ValueError, match="no rows"):
        preparation.cut(star, minimum=16, maximum=14)


@pytest.mark.parametrize(("points", "timespan"), [(600, 1000), (3000, 20)])
def test_outliers_go_and_eclipses_stay(points, timespan):
    t, y, dy = observe(binary(0.8, 0.3, 0.03), 2.7, points, timespan, noise=0.01)
    wild = np.flatnonzero(abs(t / 2.7 % 0.5 - 0.25) < 0.1)[[3, 40, 90]]
    y[wild] += 0.5, -0.5, 1
    kept = preparation.remove_outliers(as_series(t, y, dy))
    assert_allclose(kept["mag"].value, np.delete(y, wild))


def test_without_a_period_a_lone_faint_point_could_be_an_eclipse():
    t, y, dy = observe(lambda phase: 15 + 0 * phase, points=100, timespan=500)
    y[[10, 50]] += 1, -1
    assert_allclose(preparation.remove_outliers(as_series(t, y, dy))["mag"].value, np.delete(y, 50))


@pytest.mark.parametrize("in_flux", [False, True])
def test_detrending_spares_the_signal(in_flux):
    t, y, dy = observe(sinusoid, 11.0, points=600, timespan=400, noise=0.01)
    drift = 0.5 * np.sin(t / 70)
    star = as_series(t, y + drift - drift.mean(), dy)
    flat = (
        preparation.to_magnitudes(preparation.detrend(preparation.to_flux(star)))
        if in_flux
        else preparation.detrend(star)
    )
    assert np.std(flat["mag"].value - y) < 0.008


def test_flux_and_back():
    t, y, dy = observe()
    star = as_series(t, y, dy)
    star["mag"] = y * u.ABmag
    flux = preparation.to_flux(star)
    assert u.allclose(flux["flux"], star["mag"].to(u.Jy))
    assert_allclose((flux["flux_err"] / flux["flux"]).value, dy / 1.0857, rtol=1e-4)
    flux["flux"][0] = -1 * u.Jy
    with pytest.warns(DataWarning, match="1 of 80"):
        back = preparation.to_magnitudes(flux)
    assert_allclose([back["mag"].value, back["mag_err"].value], [y[1:], dy[1:]])
