"""HATNet and HATSouth, whose comments list the columns."""

import re

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable, key


def _apertures(table: RawTable) -> list[str]:
    return [match[1] for name in table.columns if (match := re.fullmatch(r"aie(\d+)", key(name)))]


def recognise(table: RawTable) -> bool:
    """Look for the errors of its apertures."""
    return table.has("rjd") and bool(_apertures(table))


def describe(table: RawTable) -> Layout:
    """Take the detrended magnitude of the aperture that the header calls the best."""
    named = re.search(r'lcbestaperture.*?"ap"\D*(\d+)', "\n".join(table.comments), re.IGNORECASE)
    best = named[1] if named and named[1] in _apertures(table) else _apertures(table)[0]
    filters = re.findall(r"(?m)^(\d+) - (\w{1,2}) - \w+ ", "\n".join(table.comments))
    position = {name: table.keyword(word) for name, word in (("ra", "ra"), ("dec", "decl"))}
    layout = Layout(
        time_column=table.find("bjd", "rjd"),
        value_column=table.first_filled(table.matches(f"{kind}{best}" for kind in ("atf", "aep", "arm", "aim"))),
        error_column=table.find(f"aie{best}"),
        y_kind="mag",
        band_column=table.find("flt"),
        band_labels=dict(filters),
        meta={name: float(text) for name, text in position.items() if text and re.fullmatch(r"[-+\d.]+", text)},
        years=(2003, np.inf),
    )
    layout.meta |= {"name": name} if (name := table.keyword("objectid")) else {}
    if quality := table.find(f"aiq{best}"):
        layout.problems[FLAGGED] = ~np.isin(table.text(quality), ["G", "0"])
    return layout
