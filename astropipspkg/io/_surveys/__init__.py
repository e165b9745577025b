"""One module for each format, with ``recognise(table)`` and ``describe(table)``. The first that recognises wins."""

from types import ModuleType

from astropipspkg.io._surveys import aavso, asassn, atlas, catalina, gaia, generic, kepler, m15, ogle, vstar, ztf

FORMATS: dict[str, ModuleType] = {
    module.__name__.rpartition(".")[2]: module
    for module in (kepler, gaia, ztf, atlas, asassn, catalina, m15, vstar, aavso, ogle, generic)
}
