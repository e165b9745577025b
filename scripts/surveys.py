"""Read the public surveys that the validation and training scripts use, and write their tables."""

import argparse
import csv
from collections.abc import Iterable
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Row, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

ROOT = Path(__file__).resolve().parent.parent


def data_folder(description: str | None) -> Path:
    """Take the folder of data from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of real data; see the contributors' page of the manual")
    return parser.parse_args().data


def read_survey(folder: Path, band: str | None = None) -> list[tuple[Row, TimeSeries]]:
    """Pair each row of ``stars.csv`` with its light curve. The zero point of the times is arbitrary."""
    photometry = Table.read(folder / "photometry.csv.gz", format="ascii.csv")
    groups = (photometry[photometry["band"] == band] if band else photometry).group_by("id").groups
    curves = {
        rows["id"][0]: TimeSeries(
            time=Time(2455000.0, np.asarray(rows["time"] - rows["time"].min()), format="jd", scale="tdb"),
            data={"mag": rows["mag"].data * u.mag, "mag_err": rows["mag_err"].data * u.mag, "band": rows["band"]},
        )
        for rows in groups
    }
    return [(star, curves[star["id"]]) for star in Table.read(folder / "stars.csv") if star["id"] in curves]


def write_table(name: str, header: list[str], rows: Iterable[list[object]]) -> None:
    """Write one of the manual's tables, and print its rows as they come."""
    lines: list[list[object]] = [list(header)]
    for row in rows:
        print(*row, sep=" | ", flush=True)
        lines.append(row)
    with open(ROOT / "docs" / "tables" / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)
