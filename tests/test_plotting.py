import io

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stars import PERIOD, observe

from astropipspkg import LikelihoodPeriodogram, LikelihoodPeriodogramMultiband, plotting

T, Y, DY = observe()


@pytest.fixture(scope="module")
def result():
    return LikelihoodPeriodogram((T * u.day).to(u.hour), Y * u.mag, DY * u.mag).find_period()


def test_the_page_has_units_and_magnitudes_bright_side_up(result):
    axes = result.plot().axes
    assert {"Period (h)", "Phase from maximum light"} <= {ax.get_xlabel() for ax in axes}
    assert [ax.yaxis_inverted() for ax in axes if "mag" in ax.get_ylabel()] == [True, True]


def test_fluxes_are_not_inverted():
    ax = plotting.plot_folded(LikelihoodPeriodogram(T, 10 ** (6 - 0.4 * Y) * u.Jy).find_period())
    assert (ax.get_ylabel(), ax.yaxis_inverted()) == ("Flux (Jy)", False)


def test_plots_draw_what_they_say_on_the_axes_given(result):
    left, right = plt.subplots(1, 2)[1]
    assert plotting.plot_periodogram(result, ax=left) is left
    period, power = left.lines[0].get_data()
    assert_allclose(period[power.argmax()], 24 * PERIOD, rtol=5e-3)
    likelihood, gaussian = (line.get_ydata() for line in plotting.plot_likelihood_peak(result, ax=right).lines)
    assert_allclose(likelihood, gaussian, atol=0.15)
    assert plotting.plot_significance(result).lines[0].get_xdata()[0] == result.z_score


def test_bands_differ_in_marker_and_their_names_stay_text():
    bands = np.resize(["$x^", "_r"], 80)
    result = LikelihoodPeriodogramMultiband(T, Y + 9 * (bands == "_r"), bands, DY).find_period()
    ax = plotting.plot_folded(result)
    assert len({line.get_marker() for line in ax.get_legend().get_lines()}) == 2
    assert abs(np.ptp(ax.get_ylim())) < 4
    result.plot(title=r"$\oops$").savefig(io.BytesIO())


def test_crowds_are_rasterised():
    result = LikelihoodPeriodogram(*observe(points=5000)).find_period(minimum_period=0.5, maximum_period=0.6)
    ax = plotting.plot_folded(result, residuals=False)
    assert ax.lines[0].get_rasterized()
    assert not ax.collections
