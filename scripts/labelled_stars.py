"""The labelled stars that the shipped models learn from, and those that are held out to test them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from astropipspkg import LikelihoodPeriodogram

PULSATING = ("RRab", "RRc", "RRd", "DCEP", "T2CEP", "ACEP", "DSCT", "BCEP", "GDOR", "Mira", "SR")
ECLIPSING = ("EA", "EB", "EW", "EP")
# The published types that make up each class.
TYPES = {
    "RRab": ("RRab", "Blazhko", "RRAB", "RR Lyrae, Fundamental Mode"),
    "RRc": ("RRc", "RRC", "RR Lyrae, First Overtone"),
    "RRd": ("RRd", "RR(B)"),
    "DCEP": ("DCEP", "Classical Cepheid", "Classical_Cepheid"),
    "T2CEP": ("T2CEP", "Cep-II", "CWA", "RV", "Population II Cepheid", "RV Tauri", "PopII_Cepheid", "RV_Tauri"),
    "ACEP": ("ACEP",),
    "DSCT": ("DSCT", "HADS", "LADS", "Delta Scuti", "SX Phoenicis", "Delta_Scuti"),
    "BCEP": ("BCEP", "Beta Cephei", "Beta_Cephei"),
    "GDOR": ("Gamma Doradus", "Slowly Pulsating B-stars"),
    "Mira": ("Mira", "M"),
    "SR": ("SRA", "SRB", "SRD", "SR", "LPV", "Semiregular Pulsating Variable", "Semireg_PV"),
    "EA": ("EA", "PCEB"),
    "EB": ("EB", "beta_Lyr"),
    "EW": ("EW", "EW/EB"),
    "ROT": ("ROT", "RS_CVn", "RS", "ELL", "Hump", "Ellipsoidal", "Chemically Peculiar Stars", "ChemPeculiar"),
    "EP": ("planet",),
}
CLASS_OF = {published: name for name, types in TYPES.items() for published in types}
# The band that is learned from in each survey, and how many stars of each type are held out.
SURVEYS = {
    **dict.fromkeys(("catalina_north", "catalina_south", "asas_gcvs", "sculptor"), ("V", 30)),
    "hipparcos": ("Hp", 30),
    "ogle": ("I", 40),
}
# ASAS stars that have a type (Richards et al. 2012) but no period. These types have one cycle to a period.
UNTIMED_SURVEY = "asas_macc"
_UNTIMED_TYPES = ("Classical_Cepheid", "PopII_Cepheid", "RV_Tauri", "Delta_Scuti", "Beta_Cephei", "Semireg_PV")
_UNTIMED_TYPES += ("ChemPeculiar",)
_FOLDS_WELL = 0.3  # The share of the variance that the published period explains; below it, that may be wrong.
_MIRA_RANGE = 1.5  # Catalina does not part Miras from semiregulars; unfiltered, they vary by more than this.
_BETTER_ALIAS = 0.9  # An alias that leaves less than this share of the variance that the published period leaves.
_DRIFT = np.linspace(-1.5, 1.5, 31)  # Cycles across the data, which the rounding of a period can cause.


class Star(NamedTuple):
    """A star's published type, the class that it stands for, its period, and its light curve."""

    survey: str
    type: str
    label: str | None
    period: float
    curve: Any
    is_held_out: bool = False
    has_second_mode: bool = False


def survey_stars(data: Path, survey: str, *, all_bands: bool = False) -> Iterator[Star]:
    """Yield each star of a survey whose published period folds its light curve. The first of each type are held out."""
    band, held = SURVEYS.get(survey, (None, np.inf))  # Any other survey is held out whole, with all its bands.
    photometry, seen = pd.read_csv(data / survey / "photometry.csv.gz"), Counter[Any]()
    curves = (photometry if all_bands or band is None else photometry[photometry.band == band]).groupby("id")
    for row in pd.read_csv(data / survey / "stars.csv").query("period > 0").itertuples():
        is_seen = (
            row.transit_snr >= 10 if getattr(row, "transit_snr", 0) > 0 else getattr(row, "fold_r2", 1) > _FOLDS_WELL
        )
        if is_seen and row.id in curves.groups:
            seen[group := (row.type, getattr(row, "period2", 0) > 0)] += 1
            curve, label = curves.get_group(row.id), CLASS_OF.get(row.type)
            if row.type == "LPV" and np.ptp(np.quantile(curve.mag, [0.02, 0.98])) > _MIRA_RANGE:
                label = "Mira"
            yield Star(survey, row.type, label, row.period, curve, seen[group] <= held, group[1])


def _periodogram(curve: pd.DataFrame, nterms: int) -> LikelihoodPeriodogram:
    level, reach = curve.mag.median(), 3 * np.ptp(np.quantile(curve.mag, [0.03, 0.97]))
    tame = curve.mag.clip(level - reach, level + reach).to_numpy()
    return LikelihoodPeriodogram(curve.time.to_numpy(), tame, nterms=nterms, y_kind="mag")


def _left_by(periodogram: LikelihoodPeriodogram, frequency: float) -> float:
    return 1 - float(periodogram.power(frequency + _DRIFT / np.ptp(periodogram.t)).max())


def corrected(star: Star) -> Star | None:
    """Undo a catalogue's conventions. None means that the star would teach something false.

    That is so if a daily alias fits clearly better than the published period. And Catalina south lists a rotating star
    at twice its strongest period as a matter of course, so there the doubling counts only if the two minima differ.
    """
    if star.label == "EA":  # A few harmonics cannot judge narrow eclipses.
        return star
    periodogram = _periodogram(star.curve, 4)
    halves = _left_by(periodogram, 2 / star.period)
    own = _left_by(_periodogram(star.curve, 8), 1 / star.period)
    is_doubled = halves * _BETTER_ALIAS < own and _left_by(_periodogram(star.curve, 1), 1 / star.period) > 0.8
    cycle = (1 + is_doubled) / star.period
    aliases = [abs(cycle + days) for days in (-2, -1, 1, 2) if abs(cycle + days) > 0.02]
    if min(_left_by(periodogram, alias) for alias in aliases) < _BETTER_ALIAS * _left_by(periodogram, cycle):
        return None
    return None if is_doubled and (star.survey, star.label) == ("catalina_south", "ROT") else star


def untimed_stars(data: Path) -> Iterator[Star]:
    """Yield the stars that have no published period, at the strongest one, unless they are held out elsewhere."""
    held = [star.curve.time.sum() for star in survey_stars(data, "asas_gcvs") if star.is_held_out]
    curves = pd.read_csv(data / UNTIMED_SURVEY / "photometry.csv.gz").groupby("id")
    for row in pd.read_csv(data / UNTIMED_SURVEY / "stars.csv").query("type in @_UNTIMED_TYPES").itertuples():
        curve = curves.get_group(row.id)
        # Slow stars are not sought near a day, where the aliases of their own periods lie.
        fastest = {"DSCT": 25, "BCEP": 12, "SR": 0.05}.get(CLASS_OF[row.type], 0.95)
        slowest = 3 if fastest > 1 else 3 / np.ptp(curve.time)
        frequency = np.arange(slowest, fastest, 0.1 / np.ptp(curve.time))
        period = 1 / frequency[_periodogram(curve, 1).power(frequency).argmax()]
        if not np.isclose(curve.time.sum(), held, rtol=1e-9).any():
            yield Star(UNTIMED_SURVEY, row.type, CLASS_OF[row.type], period, curve)
