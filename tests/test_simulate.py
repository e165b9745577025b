import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astropipspkg import find_period, simulate


def test_the_schedule_and_the_noise_are_as_asked():
    star = simulate.from_model(
        simulate.rrab_shape, 0.6, n_points=4000, days_between=48 * u.hour, window_ratio=4, seed=0
    )
    days = star.time.mjd - 59000
    assert_allclose(np.ptp(days - 2 * np.arange(4000)), 0.5, rtol=0.01)
    clean = simulate.rrab_shape(days / 0.6)
    assert_allclose(clean.std() / np.std(star["mag"].value - clean), 5, rtol=0.05)
    assert_allclose(star["mag_err"].value, clean.std() / 5, rtol=0.05)


def test_a_seed_repeats_the_star():
    assert_array_equal(*(simulate.from_model(simulate.rrc_shape, 0.3, seed=4)["mag"] for _ in range(2)))


def test_a_resampled_star_keeps_its_period():
    source = simulate.from_model(simulate.rrab_shape, 0.6123, n_points=500, window_ratio=1, snr=20, seed=0)
    star = simulate.from_star(source, 0.6123 * u.day, n_points=60, days_between=3, snr=5, seed=1)
    assert_allclose([star.meta["snr"], np.std(source["mag"]) / star["mag_err"][0]], 5, rtol=0.01)
    assert u.isclose(find_period(star).period, star.meta["period"], rtol=1e-4)
    assert simulate.from_star(source, 0.6123, snr=100).meta["snr"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("keywords", [{"n_points": 0}, {"snr": -1}, {"days_between": 3 * u.m}])
def test_bad_settings_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        simulate.from_model(simulate.rrc_shape, 0.3, **keywords)
