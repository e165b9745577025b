"""Plots of results. Each takes ``ax=`` and returns the axes that it drew on; pages return their figure."""

from astropipspkg.plotting._folded import plot_folded
from astropipspkg.plotting._search import plot_likelihood_peak, plot_periodogram, plot_result, plot_significance

__all__ = ["plot_folded", "plot_likelihood_peak", "plot_periodogram", "plot_result", "plot_significance"]
