import multiprocessing
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import exact_power
from stars import observe

import astropipspkg
from astropipspkg import LikelihoodPeriodogram
from astropipspkg._kernels import sums
from astropipspkg._kernels.fourier import FourierProblem


@given(
    points=st.integers(30, 400),
    nterms=st.integers(1, 8),
    samples_per_peak=st.floats(0.3, 300),
    start=st.floats(-3, 30),
    size=st.integers(2, 30_000),
)
def test_regular_grids_match_the_oracle(points, nterms, samples_per_peak, start, size):
    t, y, dy = observe(points=points, seed=size)
    frequency = start + np.arange(size) / (100 * samples_per_peak)
    probe = np.unique(np.linspace(0, size - 1, 25).astype(int))
    probe = probe[abs(frequency[probe]) > 0.02]
    power = LikelihoodPeriodogram(t, y, dy, nterms=nterms).power(frequency)
    assert_allclose(power[probe], exact_power(t, y, dy, frequency[probe], nterms), atol=1e-7, rtol=0)


@given(points=st.integers(25, 200), nterms=st.integers(1, 6), size=st.integers(1, 70))
def test_irregular_grids_match_the_oracle(points, nterms, size):
    t, y, dy = observe(points=points, seed=size)
    frequency = np.random.default_rng(size).uniform(0.05, 20, size)
    power = LikelihoodPeriodogram(t, y, dy, nterms=nterms).power(frequency)
    assert_allclose(power, exact_power(t, y, dy, frequency, nterms), atol=1e-9, rtol=0)


@pytest.mark.parametrize(("points", "nightly"), [(13, False), (60, True)])
def test_badly_conditioned_fits_keep_their_accuracy(points, nightly):
    t, y, dy = observe(points=points, nightly=nightly)
    frequency = np.linspace(0.5, 1.5, 20_001)
    power = LikelihoodPeriodogram(t, y, dy, nterms=4).power(frequency)
    assert_allclose(power[::10], exact_power(t, y, dy, frequency[::10], 4), atol=1e-7, rtol=0)


@pytest.mark.parametrize("size", [41, 20_001])
def test_even_sampling_gives_the_power_of_the_columns_that_remain(size):
    t, y = np.arange(120.0), np.random.default_rng(0).normal(size=120)
    frequency = np.linspace(0, 2, size)
    power = LikelihoodPeriodogram(t, y, nterms=3).power(frequency)
    singular = slice(None, None, (size - 1) // 8)
    assert_allclose(power[singular], exact_power(t, y, np.ones(120), frequency[singular], 3), atol=1e-7)
    assert power.min() >= 0
    assert power.max() < 0.3


def test_baselines_of_several_terms():
    t, y, dy = observe()
    baseline = np.column_stack([t < 40, t >= 40, t])
    grid = sums.RegularGrid(0.5, 1e-3, 5000)
    power = FourierProblem(t, y, dy**-2, baseline).power(grid, 3)
    assert_allclose(power[::99], exact_power(t, y, dy, grid[::99], 3, baseline), atol=1e-8)


def long_power(_=None):
    return LikelihoodPeriodogram(*observe(), nterms=3).power(np.linspace(0.1, 30, 60_000))


def test_a_grid_split_to_bound_the_memory_gives_the_same_power(monkeypatch):
    whole = long_power()
    monkeypatch.setattr(sums, "_TABLE_NODES", 20_000)
    assert_allclose(long_power(), whole, atol=1e-9)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    monkeypatch.setenv("ASTROPIPS_NUM_THREADS", "1")
    alone = long_power()
    astropipspkg.set_num_threads(3)
    try:
        assert astropipspkg.get_num_threads() == 3
        assert_array_equal(long_power(), alone)
    finally:
        astropipspkg.set_num_threads(None)
    assert astropipspkg.get_num_threads() == 1


def test_bad_numbers_of_threads_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="whole number"):
        astropipspkg.set_num_threads(0)
    monkeypatch.setenv("ASTROPIPS_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="ASTROPIPS_NUM_THREADS"):
        astropipspkg.get_num_threads()


def test_calls_from_threads():
    with ThreadPoolExecutor(4) as pool:
        for power in pool.map(long_power, range(8)):
            assert_array_equal(power, long_power())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_calls_from_a_pool_forked_after_use():
    expected = long_power()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Python 3.12 warns of any fork beside BLAS threads.
        with multiprocessing.get_context("fork").Pool(2) as pool:
            for power in pool.map_async(long_power, range(2)).get(60):
                assert_array_equal(power, expected)


def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as caching; caching.CacheImpl._locator_classes = []\n"
        "import numpy as np; from astropipspkg._kernels.sums import as_grid\n"
        "print(as_grid(np.arange(5.0), 0).size)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=os.environ, text=True).strip() == "5"
