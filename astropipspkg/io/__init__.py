"""Light curves from files and from tables.

Importing the package registers each format with ``TimeSeries.read``, as ``astropips.ztf`` and so on, and their
detection as ``astropips``.
"""

from astropy.io import registry
from astropy.timeseries import TimeSeries

from astropipspkg.io._formats import format_names
from astropipspkg.io._read import as_lightcurve, join_lightcurves, read_lightcurve
from astropipspkg.io._register import register_format, register_reader

__all__ = ["as_lightcurve", "format_names", "join_lightcurves", "read_lightcurve", "register_format"]

with registry.delay_doc_updates(TimeSeries):
    for _format in (None, *format_names()):
        register_reader(_format)
