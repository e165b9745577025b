"""Any other table."""

import numpy as np

from astropipspkg._data.light_time import AT_TARGET
from astropipspkg.io._columns import generic_problems
from astropipspkg.io._layout import Layout
from astropipspkg.io._names import BANDS
from astropipspkg.io._raw import RawTable, keyword

_KEPT = ("name", "mag_system", "zero_point", "flux_unit", "solar_system", "telescope")


def recognise(table: RawTable) -> bool:
    """Accept everything."""
    return True


def describe(table: RawTable) -> Layout:
    """Use what the header of a FITS, VOTable or ECSV file says of the star."""
    meta = {str(name): table.header[name] for name in _KEPT if name in table.header}
    if "name" not in meta and isinstance(name := table.header.get("OBJECT"), str) and name.strip():
        meta["name"] = name.strip()
    layout = Layout(problems=generic_problems(table) if table.named else {}, meta=meta)
    if len(table.blocks) > 1 and not table.find(*BANDS):
        bands = table.in_force(lambda lines: keyword(lines[::-1], "(?:filter|band|passband)"))
        if np.unique(bands).size > 1:
            table.columns["band"], layout.band_column = bands, "band"
    if table.header.get("time_reference") == AT_TARGET:
        layout.time_reference = AT_TARGET
    return layout
