"""From a light curve to its period, in one call."""

from typing import Any

from astropipspkg._data.columns import band_names, signal_columns
from astropipspkg._modes.result import ModesResult
from astropipspkg._periodogram.common import PeriodogramBase
from astropipspkg._periodogram.multiband import LikelihoodPeriodogramMultiband
from astropipspkg._periodogram.single import LikelihoodPeriodogram
from astropipspkg._results.period import PeriodResult
from astropipspkg.io import as_lightcurve


def periodogram_of(timeseries: Any) -> PeriodogramBase:
    """Pick the columns of a light curve, and the class by its bands."""
    timeseries = as_lightcurve(timeseries)
    cls = LikelihoodPeriodogramMultiband if len(band_names(timeseries)) > 1 else LikelihoodPeriodogram
    return cls.from_timeseries(timeseries, *signal_columns(timeseries))


def find_period(timeseries: Any, **keywords: Any) -> PeriodResult:
    """Find the period of a light curve, from all of its bands.

    Parameters
    ----------
    timeseries : TimeSeries
        With columns ``mag`` and ``mag_err``, or ``flux`` and ``flux_err``, and ``band`` if there are several.
        The errors may be missing. Other tables pass through `~astropipspkg.io.as_lightcurve`.
    **keywords
        Those of `LikelihoodPeriodogram.find_period`.

    Returns
    -------
    PeriodResult
        The period and all that is known about it.
    """
    return periodogram_of(timeseries).find_period(**keywords)


def find_modes(timeseries: Any, **keywords: Any) -> ModesResult:
    """Find every period of a light curve.

    Parameters
    ----------
    timeseries : TimeSeries
        As in `find_period`.
    **keywords
        Those of `LikelihoodPeriodogram.find_modes`.

    Returns
    -------
    ModesResult
        The modes, every fitted term, the joint model and its residuals.
    """
    return periodogram_of(timeseries).find_modes(**keywords)
