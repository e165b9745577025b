"""The NASA Exoplanet Archive's contributed light curves and radial velocities."""

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable, key
from astropipspkg.io._time_names import reference_from_name


def recognise(table: RawTable) -> bool:
    """Look for its keywords."""
    return "STAR_ID" in table.header and "DATA_CATEGORY" in table.header


def describe(table: RawTable) -> Layout:
    """Take whichever of the declared columns is filled in."""
    values = table.matches(("relativemagnitude", "magnitude", "relativeflux", "radialvelocity"))
    value, frame = table.first_filled(values), table.keyword("TIME_REFERENCE_FRAME") or ""
    is_velocity = key(value or "") == "radialvelocity"
    return Layout(
        time_reference=reference_from_name(frame),
        time_scale="tdb" if reference_from_name(frame) == "barycentric" and "UTC" not in frame else None,
        value_column=value,
        y_kind="velocity" if is_velocity else None,
        band_name=table.keyword("INSTRUMENT" if is_velocity else "TIME_SERIES_DATA_FILTER"),
        meta={"name": table.header["STAR_ID"]},
    )
