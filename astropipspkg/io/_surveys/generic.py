"""Any other table."""

from astropipspkg._data.light_time import AT_TARGET
from astropipspkg.io._columns import generic_problems
from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable

_KEPT = ("name", "mag_system", "zero_point", "flux_unit", "solar_system")


def recognise(table: RawTable) -> bool:
    """Accept everything."""
    return True


def describe(table: RawTable) -> Layout:
    """Use what the header of a FITS, VOTable or ECSV file says of the star."""
    meta = {str(name): table.header[name] for name in _KEPT if name in table.header}
    if "name" not in meta and isinstance(name := table.header.get("OBJECT"), str) and name.strip():
        meta["name"] = name.strip()
    layout = Layout(problems=generic_problems(table) if table.named else {}, meta=meta)
    if table.header.get("time_reference") == AT_TARGET:
        layout.time_reference = AT_TARGET
    return layout
