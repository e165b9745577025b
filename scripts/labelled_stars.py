"""The labelled stars that the population model learns from, and those that are held out to test it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PULSATING = ("RRab", "RRc", "RRd", "DCEP", "T2CEP", "ACEP", "DSCT", "Mira", "SR")
ECLIPSING = ("EA", "EB", "EW")
# The published types that make up each class.
TYPES = {
    "RRab": ("RRab", "Blazhko", "RRAB"),
    "RRc": ("RRc", "RRC"),
    "RRd": ("RRd", "RR(B)"),
    "DCEP": ("DCEP",),
    "T2CEP": ("T2CEP", "Cep-II", "CWA"),
    "ACEP": ("ACEP",),
    "DSCT": ("DSCT", "HADS", "LADS"),
    "Mira": ("Mira", "M"),
    "SR": ("SRA", "SRB", "SRD", "SR", "LPV"),
    "EA": ("EA", "PCEB", "ED"),
    "EB": ("EB", "beta_Lyr", "ESD"),
    "EW": ("EW", "EW/EB", "EC"),
    "ROT": ("ROT", "RS_CVn", "RS", "ELL", "Hump"),
}
CLASS_OF = {published: name for name, types in TYPES.items() for published in types}
# The band of each survey's light curves, and how many stars of each type are held out.
SURVEYS = {"catalina_north": ("V", 30), "catalina_south": ("V", 30), "asas_gcvs": ("V", 30), "ogle": ("I", 40)}
_FOLDS_WELL = 0.3  # The share of the variance that the published period explains; below it, that may be wrong.
_MIRA_RANGE = 1.5  # Catalina does not part Miras from semiregulars; unfiltered, they vary by more than this.


def survey_stars(data: Path, survey: str) -> Iterator[tuple[Any, str | None, bool, pd.DataFrame]]:
    """Yield each star that has a sound period: its row, its class, whether it is held out, and its light curve."""
    band, held = SURVEYS[survey]
    photometry, seen = pd.read_csv(data / survey / "photometry.csv.gz"), Counter[Any]()
    curves = (photometry[photometry.band == band] if survey == "ogle" else photometry.assign(band=band)).groupby("id")
    for star in pd.read_csv(data / survey / "stars.csv").query("period > 0").itertuples():
        if getattr(star, "fold_r2", 1) > _FOLDS_WELL:
            seen[group := (star.type, getattr(star, "period2", 0) > 0)] += 1
            curve, name = curves.get_group(star.id), CLASS_OF.get(star.type)
            if star.type == "LPV" and np.ptp(np.quantile(curve.mag, [0.02, 0.98])) > _MIRA_RANGE:
                name = "Mira"
            yield star, name, seen[group] <= held, curve


def simulated_rotators(count: int, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """Yield spotted stars too quiet for surveys from the ground (McQuillan et al. 2014, ApJS 211, 24)."""
    for _ in range(count):
        period = float(np.exp(rng.uniform(np.log(0.3), np.log(50))))
        yield {"period": period, "amplitude": float(np.exp(rng.normal(np.log(0.008), 1)))} | {
            "r21": rng.rayleigh(0.25),
            "phi21": rng.uniform(0, 2 * np.pi),
            "r31": rng.rayleigh(0.05),
            "phi31": rng.uniform(0, 2 * np.pi),
        }


def simulated_binaries(count: int, rng: np.random.Generator) -> Iterator[tuple[float, pd.DataFrame]]:
    """Yield the periods and curves of detached binaries that surveys miss: narrow, eccentric or shallow."""

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for _ in range(count):
        period, depth = log_uniform(0.6, 100), log_uniform(0.003, 1)
        duration = min(0.12 * period ** (-2 / 3) * log_uniform(0.6, 2.5), 0.2)
        opposite = 0.5 + rng.normal(0, 0.1) * (rng.random() < period / (period + 10))
        second = depth * rng.choice([log_uniform(0.01, 0.5), rng.uniform(0.5, 1)])
        phase, sharpness = np.sort(rng.uniform(0, 30, 3000)), rng.uniform(0.3, 2)
        mag = -depth * log_uniform(0.003, 0.1) * np.cos(4 * np.pi * phase) / period
        for centre, size in ((0, depth), (opposite, second)):
            mag += size * np.maximum(1 - np.abs((phase - centre + 0.5) % 1 - 0.5) / (duration / 2), 0) ** sharpness
        error = depth / 30
        yield (
            period,
            pd.DataFrame({"time": phase * period, "mag": 12 + rng.normal(mag, error), "mag_err": error, "band": "V"}),
        )
