"""AstroImageJ's tables of measurements."""

from astropipspkg._data.positions import as_meta, is_on_sky
from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Look for the relative flux of the first target."""
    return table.has("relfluxt1")


def describe(table: RawTable) -> Layout:
    """Take the best system of time that is filled in. Right ascensions are in hours."""
    times = table.matches(("bjdtdb", "bjdmobs", "hjdutc", "jdutc", "jd2400000"))
    layout = Layout(time_column=table.first_filled(times), value_column="rel_flux_T1", y_kind="flux")
    for ra, dec in (("rat1", "dect1"), ("raobj2k", "decobj2k")):  # The target's aperture, or else the pointing.
        if table.has(ra, dec) and is_on_sky(*(position := (15 * table.typical(ra), table.typical(dec)))):
            layout.meta = layout.meta or as_meta(position)
    return layout
