"""Measure how each class of pulsator changes with wavelength: in mean magnitude, in amplitude and in phase."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from labelled_stars import survey_stars

from astropipspkg._data.bands import ab_minus_vega, wavelength
from astropipspkg._model.colours import REFERENCE_CLASS, V_NANOMETRES, extinction, reddening

HARMONICS, FEWEST_POINTS, FEWEST_STARS = 5, 25, 8
# A_V towards the Sculptor dwarf (Schlafly & Finkbeiner 2011) and within the LMC (Skowron et al. 2021, ApJS 252, 23).
EXTINCTION = {"sculptor": 0.05, "ogle": 0.25}
SCHLAFLY_SCALE = 0.86  # Stripe 82's extinctions are from the older map, which is this much too high.
FEWEST_SCATTER = 0.03  # In B - V. Metallicity moves a class's colour by this much from one galaxy to the next.
Y_BAND = 1020
# Classes with too few stars in several bands take the mean of their neighbours in the instability strip.
STAND_INS = {"RRd": ("RRab", "RRc"), "ACEP": ("RRab",)}


def measured(curve: pd.DataFrame, period: float, dust: float) -> pd.DataFrame:
    """Fit each band of a star by itself. Return its AB magnitude, ln(amplitude) and lag, each less that at V."""
    rows = {}
    for band, own in curve.groupby("band"):
        if len(own) >= FEWEST_POINTS:
            waves = np.exp(2j * np.pi * np.outer(own.time / period, np.arange(1, HARMONICS + 1)))
            design = np.column_stack([np.ones(len(own)), waves.real, waves.imag])
            fitted = np.linalg.lstsq(design, own.mag, rcond=None)[0]
            level = fitted[0] + ab_minus_vega(band) - dust * extinction(np.array(wavelength(band)))
            rows[wavelength(band)] = (
                level,
                np.log(np.linalg.norm(fitted[1:])),
                np.arctan2(fitted[1 + HARMONICS], fitted[1]),
            )
    table = pd.DataFrame(rows, ["magnitude", "log_amplitude", "lag"]).T.sort_index()
    if len(table) < 2 or not table.index[0] <= V_NANOMETRES <= table.index[-1]:
        return table[:0]
    table["lag"] = np.unwrap(table.lag)
    return table - [np.interp(np.log(V_NANOMETRES), np.log(table.index), table[name]) for name in table]


def stars(data: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the class and the measurements of each star. Those that Pan-STARRS also saw are kept for testing."""
    for survey, dust in EXTINCTION.items():
        for star in survey_stars(data, survey, all_bands=True):
            if star.label and not star.is_held_out:
                yield star.label, measured(star.curve, star.period, dust)
    tested = pd.read_csv(data / "panstarrs" / "stars.csv").period.to_numpy()
    curves = pd.read_csv(data / "stripe82" / "photometry.csv.gz").groupby("id")
    for row in pd.read_csv(data / "stripe82" / "stars.csv").itertuples():
        if np.abs(tested - row.period).min() > 2e-6:
            dust = SCHLAFLY_SCALE * row.r_extinction / extinction(np.array(wavelength("r")))
            yield row.type, measured(curves.get_group(row.id), row.period, dust)


def band_tables(data: Path) -> pd.DataFrame:
    """Tabulate each class. It takes the wavelengths that it lacks from RRab stars, scaled."""
    points = pd.concat(table.assign(label=label) for label, table in stars(data) if len(table))
    groups = points.rename_axis("nanometres").groupby(["label", "nanometres"])
    medians = groups.median()[groups.size() >= FEWEST_STARS]
    spreads = (groups.magnitude.quantile(0.84) - groups.magnitude.quantile(0.16)) / 2
    reference, tables = medians.loc[REFERENCE_CLASS], []
    for label in medians.index.unique("label"):
        own = medians.loc[label]
        if (red := own.index[-1]) <= V_NANOMETRES:
            continue
        table = reference * own.loc[red] / reference.loc[red]
        cooler = (own.magnitude[red] - reference.magnitude[red]) / reddening(np.array(red))
        table["magnitude"] = reference.magnitude + cooler * reddening(reference.index.to_numpy())
        table.update(own)
        # No star has been measured past z. Its magnitudes go on as from i to z, and the rest stays.
        slope = (table.magnitude.iloc[-1] - table.magnitude[wavelength("i")]) / np.log(
            table.index[-1] / wavelength("i")
        )
        table.loc[Y_BAND] = table.iloc[-1] + [slope * np.log(Y_BAND / table.index[-1]), 0, 0]
        scatter = max(spreads[label, red] / abs(reddening(np.array(red))), FEWEST_SCATTER)
        tables.append(table.reset_index().assign(colour_scatter=scatter).set_index(pd.Index([label] * len(table))))
    whole = pd.concat(tables)
    for label, kin in STAND_INS.items():
        tables.append(whole.loc[list(kin)].groupby("nanometres").mean().reset_index())
        tables[-1].index = [label] * len(tables[-1])
    return pd.concat(tables).rename_axis("class").round(3)
