"""O-C diagrams and ephemerides."""

from astropipspkg.oc._ephemeris import Ephemeris, fit_ephemeris
from astropipspkg.oc._measure import measure_oc
from astropipspkg.oc._timings import join_timings, read_timings

__all__ = ["Ephemeris", "fit_ephemeris", "join_timings", "measure_oc", "read_timings"]
