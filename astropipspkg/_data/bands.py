"""What the name of a band says about it."""

import re
from typing import Any

# Rough effective wavelengths in nanometres. Letter case matters: r is Sloan's and R is Cousins'.
_WAVELENGTHS = {
    **{"U": 360, "B": 440, "V": 550, "R": 650, "I": 800, "J": 1240, "H": 1650, "K": 2170, "Ks": 2150},
    **{"u": 360, "g": 475, "r": 620, "i": 760, "z": 890, "y": 980, "Y": 1020},
    **{"G": 620, "BP": 510, "RP": 780, "c": 530, "o": 680, "Kp": 630, "TESS": 790},
}


def plain_name(band: Any) -> str:
    """Strip the instrument from a name such as ``sdss2010-g`` or ``ztf_r``."""
    return re.split(r"[-_ .:/]", str(band).strip())[-1]


def wavelength(band: Any) -> float | None:
    """Return the rough wavelength of a band in nanometres, if its name is a usual one."""
    return _WAVELENGTHS.get(plain_name(band))
