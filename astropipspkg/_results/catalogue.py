"""Results as rows of a table, and the files that hold such tables."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from astropipspkg import __version__
from astropipspkg._results.period import PeriodResult
from astropipspkg._search.solution import VARIABILITIES
from astropipspkg.io._raw import FORMULA

FORMAT_VERSION = 1
TABLE_SUFFIXES = (".ecsv", ".parquet", ".csv")

# Each column with its type and its unit. Amplitudes and means are in the light curve's own unit, named in `y_unit`.
COLUMNS: dict[str, tuple[type, Any]] = {
    **dict.fromkeys(("period", "period_err"), (float, u.day)),
    **dict.fromkeys(("probability", "false_alarm_probability", "log10_false_alarm_probability"), (float, None)),
    "second_period": (float, u.day),
    "second_probability": (float, None),
    "second_relation": (str, None),
    **dict.fromkeys(("n_points", "nterms"), (int, None)),
    **dict.fromkeys(("band", "y_unit"), (str, None)),
    **dict.fromkeys(("mean", "mean_err", "amplitude", "amplitude_err"), (float, None)),
    **dict.fromkeys(("epoch_of_maximum", "epoch_of_maximum_err"), (float, u.day)),
    **dict.fromkeys(("r21", "r21_err", "r31", "r31_err"), (float, None)),
    **dict.fromkeys(("phi21", "phi21_err", "phi31", "phi31_err"), (float, u.rad)),
    "flags": (str, None),
    "variability": (str, None),
    **{f"p_{name}": (float, None) for name in VARIABILITIES},
    **dict.fromkeys(("jitter", "noise_amplitude"), (float, None)),
    **dict.fromkeys(("noise_timescale", "coherence_time", "minimum_period", "maximum_period"), (float, u.day)),
    **dict.fromkeys(("period_derivative", "period_derivative_err", "log10_period_change_factor"), (float, None)),
    "time_system": (str, None),
}


def plain_value(value: Any, unit: Any) -> Any:
    """Turn a time into a Julian date, and a Quantity into a number in this unit."""
    if hasattr(value, "jd"):
        return float(value.jd)
    return float(value.to_value(unit)) if isinstance(value, u.Quantity) else value


def _variability_row(result: PeriodResult) -> dict[str, Any]:
    """Say what the star is. The other recipes leave that blank, rather than pay for a second search."""
    if result._solution.inference is None:
        numbers = (
            *(f"p_{name}" for name in VARIABILITIES),
            "jitter",
            "noise_amplitude",
            "noise_timescale",
            "coherence_time",
        )
        return {"variability": ""} | dict.fromkeys(numbers, np.nan)
    return {f"p_{name}": share for name, share in result.variability_probabilities.items()} | {
        "jitter": result.noise.jitter,
        "noise_amplitude": result.noise.amplitude,
        "noise_timescale": result.noise.timescale,
        "coherence_time": np.nan if result.coherence_time is None else result.coherence_time,
    }


def result_row(result: PeriodResult) -> dict[str, Any]:
    """Flatten a result to plain numbers and text. An epoch is a Julian date in ``time_system``."""
    fit, peaks, candidates = result.fit, result._solution.peaks, result.candidates
    row = {
        "second_period": 1 / peaks[1].frequency if len(peaks) > 1 else np.nan,
        "second_probability": peaks[1].probability if len(peaks) > 1 else np.nan,
        "second_relation": candidates["relation"][1] if len(peaks) > 1 else "",
        "nterms": fit.nterms or 0,
        "band": "" if fit.band is None else fit.band,
        "y_unit": str(result._data.frame.value_unit or ""),
        "flags": " ".join(result.flags),
        "minimum_period": result._settings.minimum_period,
        "maximum_period": result._settings.maximum_period,
        **_variability_row(result),
    }
    values = {
        name: row[name] if name in row else getattr(result if hasattr(result, name) else fit, name) for name in COLUMNS
    }
    return {name: kind(plain_value(values[name], unit)) for name, (kind, unit) in COLUMNS.items()}


def plain_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Make settings fit for a file's header; periods become days."""
    plain = {name: plain_value(value, u.day) for name, value in settings.items()}
    return {
        name: value if isinstance(value, int | float | str | None) else repr(value) for name, value in plain.items()
    }


def file_meta(content: str, **more: Any) -> dict[str, Any]:
    """Return the header that every table we write starts with."""
    return {"astropips_format": content, "format_version": FORMAT_VERSION, "astropips_version": __version__, **more}


def result_table(result: PeriodResult) -> QTable:
    """Make a table of one result."""
    units = {name: unit for name, (_, unit) in COLUMNS.items() if unit}
    return QTable(
        [result_row(result)], units=units, meta=file_meta("periods", settings=plain_settings(result.settings))
    )


def write_table(table: Table, path: Path, suffix: str) -> None:
    """Write a table in one of `TABLE_SUFFIXES`. In CSV, text that a spreadsheet would run gets an apostrophe."""
    if suffix == ".parquet":
        table.write(path, format="parquet")
        return
    if suffix == ".csv":
        table = table.copy(copy_data=False)
        for name in (name for name in table.colnames if getattr(table[name], "dtype", np.dtype(float)).kind == "U"):
            table[name] = np.array(["'" * bool(FORMULA.match(cell)) + cell for cell in table[name].tolist()], str)
    with open(path, "w", newline="", encoding="utf-8") as file:
        table.write(file, format=f"ascii{suffix}")


def check_destination(path: Any, overwrite: bool) -> Path:
    """Refuse, before any work is done, a file that may not or cannot be written."""
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"{path} is a folder, or is in none that exists. Give the name of a file in an existing folder."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or allow it to be replaced with overwrite.")
    return path


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Give a hidden path to write to, which takes the place of ``path`` only once it is complete and on disk."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".astropips-") as folder:
        draft = Path(folder, "draft.part")
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)
