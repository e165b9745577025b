"""ALeRCE's detections of ZTF's alerts."""

import numpy as np

from astropipspkg.exceptions import _warn
from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable
from astropipspkg.io._surveys.ztf import ZTF_BANDS

_NO_ERROR = 99


def recognise(table: RawTable) -> bool:
    """Look for its corrected magnitude."""
    return table.has("mjd", "magpsf", "magpsfcorr")


def describe(table: RawTable) -> Layout:
    """Take the star's whole magnitude, unless the reference image has no star and so nothing was corrected."""
    layout = Layout(y_kind="mag", band_labels=ZTF_BANDS, systems={"*": "AB"}, years=(2017, np.inf))
    layout.problems = {FLAGGED: table.truth("dubious")} if table.has("dubious") else {}
    if table.first_filled(table.matches(("magpsfcorr", "magpsf"))) == table.find("magpsf"):
        _warn("ALeRCE found no star in the reference image, so the magnitudes are those of the difference images.")
        layout.value_column, layout.error_column = "magpsf", "sigmapsf"
        return layout
    errors = table.numbers("sigmapsf_corr")
    if table.has("sigmapsfcorrext"):  # An error of 100 means that only this one could be computed.
        errors = np.where(errors < _NO_ERROR, errors, table.numbers("sigmapsf_corr_ext"))
    table.columns[table.resolve("sigmapsf_corr")] = errors
    layout.value_column, layout.error_column = "magpsf_corr", "sigmapsf_corr"
    return layout
