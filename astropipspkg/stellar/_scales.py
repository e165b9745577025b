"""Scales of metallicity."""

from typing import Any

# Each scale as slope and intercept against Zinn & West's.
SCALES = {"ZW": (1.0, 0.0), "J95": (1.431, 0.88), "C09": (1.105, 0.16), "C21": (1.105, 0.24)}


class UnavailableError(ValueError):
    """A value that no confirmed relation gives."""


def convert_metallicity(feh: Any, source: str | None, target: str | None) -> Any:
    """Convert [Fe/H] between scales, by the linear relations of Jurcsik (1995) and Carretta et al. (2009).

    Parameters
    ----------
    feh : float or numpy.ndarray
        The metallicity.
    source, target : {"ZW", "J95", "C09", "C21"}
        Zinn & West (1984), Jurcsik (1995), Carretta et al. (2009), or Crestani et al. (2021), which is C09 + 0.08.

    Returns
    -------
    float or numpy.ndarray
        The metallicity on the target scale.

    Examples
    --------
    >>> from astropipspkg.stellar import convert_metallicity
    >>> round(convert_metallicity(-2.0, "ZW", "C09"), 2)
    -2.05
    """
    if source == target:
        return feh
    if source not in SCALES or target not in SCALES:
        raise UnavailableError(
            f"There is no confirmed conversion of [Fe/H] from the scale {source or 'of this relation'} to {target}. "
            f"The scales that convert are {', '.join(SCALES)}."
        )
    return (feh - SCALES[source][1]) / SCALES[source][0] * SCALES[target][0] + SCALES[target][1]
