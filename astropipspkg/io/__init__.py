"""Light curves from files and from tables.

Importing the package registers each format with ``TimeSeries.read``, as ``astropips.ztf`` and so on, and their
detection as ``astropips``.
"""

from functools import partial

from astropy.io import registry
from astropy.timeseries import TimeSeries

from astropipspkg.io._join import join_lightcurves
from astropipspkg.io._read import as_lightcurve, read_lightcurve
from astropipspkg.io._surveys import FORMATS

__all__ = ["as_lightcurve", "join_lightcurves", "read_lightcurve"]

# No identifiers are registered: they would change what TimeSeries.read does with files that astropy already reads.
with registry.delay_doc_updates(TimeSeries):
    registry.register_reader("astropips", TimeSeries, read_lightcurve, force=True)
    for _format in FORMATS:
        registry.register_reader(
            f"astropips.{_format}", TimeSeries, partial(read_lightcurve, format=_format), force=True
        )
