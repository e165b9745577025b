"""The AAVSO's downloads, with or without a header, and its extended and visual reports."""

import re

import numpy as np

from astropipspkg.io._layout import FLAGGED, UPPER_LIMIT, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._times import reference_from_name

_DOWNLOAD = (
    *("JD", "Magnitude", "Uncertainty", "HQuncertainty", "Band", "Observer Code", "Comment Code", "Comp Star 1"),
    *("Comp Star 2", "Charts", "Comments", "Transformed", "Airmass", "Validation Flag", "Cmag", "Kmag", "HJD"),
    *("Star Name", "Observer Affiliation", "Measurement Method"),
)
_REPORTS = {"EXTENDED": ("NAME", "DATE", "MAG", "MERR", "FILT", "TRANS", "MTYPE"), "VISUAL": ("NAME", "DATE", "MAG")}


def _short_band(label: str) -> str:
    if label.lower().startswith("vis"):
        return "Vis"
    return re.sub(r"^(Johnson|Cousins) | NIR.*", "", label)


def _mend_comments(table: RawTable) -> None:
    """Shift back the cells that a delimiter inside an observer's comment has pushed along."""
    names = list(table.columns)
    after = names[names.index(comments) + 1 :] if (comments := table.find("comments")) else []
    for row, extra in table.surplus.items():
        cells = [table.columns[name][row] for name in after] + extra
        for name, cell in zip(after, cells[len(extra) :], strict=True):
            table.columns[name][row] = cell
    table.surplus = {}


def recognise(table: RawTable) -> bool:
    """Look for the type of a report, the names of a download, or its order of columns."""
    if (table.directive("TYPE") or "").upper().startswith(tuple(_REPORTS)) or table.has("magnitude", "observercode"):
        return True
    if table.named:
        return table.has("jd", "mag", "band") and (table.has("fainterthan") or table.has("auid"))
    return len(table.columns) >= 12 and table.typical("1") > 2e6 and np.isnan(table.typical("5"))


def describe(table: RawTable) -> Layout:
    """Name the columns, shorten the names of the bands, and read the validation flags."""
    report = next((kind for kind in _REPORTS if (table.directive("TYPE") or "").upper().startswith(kind)), None)
    if report or not table.named:
        names = _REPORTS[report] if report else _DOWNLOAD
        table.columns = dict(zip(names, table.columns.values(), strict=False))
        table.named = True
    _mend_comments(table)

    date = (table.directive("DATE") or "JD").upper()
    band = table.find("band", "filt")
    labels = np.unique(table.text(band)).tolist() if band else []
    layout = Layout(
        time_column=table.find("jd", "date"),
        time_reference=reference_from_name(date) or "geocentric",
        time_scale="tdb" if date == "BJD" else None,
        band_name="Vis",
        band_labels={label.lower(): _short_band(label) for label in labels},
        systems={"*": "Vega"} | {f"S{letter}": "AB" for letter in "UGRIZ"},
        id_column=table.find("starname", "name", "target", "auid"),
    )
    if table.has("fainterthan"):
        layout.problems[UPPER_LIMIT] = table.truth("fainterthan")
    if table.has("validationflag"):  # Discrepant, or deleted.
        layout.problems[FLAGGED] = np.isin(table.text("Validation Flag"), ["D", "T", "Y", "N"])
    if kind := table.find("mtype", "measurementmethod"):
        differential = np.isin(table.text(kind), ["DIF", "DIFF", "STEP"])
        layout.problems["differential among standard magnitudes"] = differential & ~differential.all()
    return layout
