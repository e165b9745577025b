"""Any other table."""

from astropipspkg.io._layout import Layout, generic_problems
from astropipspkg.io._raw import RawTable

_MJD = 2400000.5
_PLACES = {"BAR": "barycentric", "HEL": "heliocentric", "GEO": "geocentric"}


def recognise(table: RawTable) -> bool:
    """Accept everything."""
    return True


def describe(table: RawTable) -> Layout:
    """Use what the header of a FITS, VOTable or ECSV file says of the times and the star."""
    header = table.header
    layout = Layout(problems=generic_problems(table) if table.named else {})
    layout.meta = {name: header[name] for name in ("name", "ra", "dec", "mag_system") if name in header}
    place = str(header.get("TREFPOS", ""))[:3].upper()
    layout.time_reference = header.get("time_reference") or _PLACES.get(place)
    if str(header.get("TIMESYS")).lower() in ("utc", "tt", "tai", "tdb", "tcb", "tcg"):
        layout.time_scale = header["TIMESYS"]
    origin = {"MJD-origin": _MJD, "JD-origin": 0}.get(header.get("JDREF", ""), header.get("JDREF"))
    if mjd := header.get("MJDREF", header.get("MJDREFI", 0) + header.get("MJDREFF", 0)):
        origin = _MJD + mjd
    if origin and table.has("time"):
        layout.time_column, layout.time_format = "time", f"jd-{float(origin)}"
    return layout
