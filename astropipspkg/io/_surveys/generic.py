"""Any other table."""

from astropipspkg.io._columns import generic_problems
from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable


def recognise(table: RawTable) -> bool:
    """Accept everything."""
    return True


def describe(table: RawTable) -> Layout:
    """Use what the header of a FITS, VOTable or ECSV file says of the star."""
    meta = {str(name): table.header[name] for name in ("name", "ra", "dec", "mag_system") if name in table.header}
    return Layout(problems=generic_problems(table) if table.named else {}, meta=meta)
