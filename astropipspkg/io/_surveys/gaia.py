"""Gaia epoch photometry, with a row for each band or a row for each transit."""

import numpy as np

from astropipspkg.io._layout import FLAGGED, Layout
from astropipspkg.io._raw import RawTable, key

_PREFIXES = {"G": ("g_transit_time", "g_transit"), "BP": ("bp_obs_time", "bp"), "RP": ("rp_obs_time", "rp")}


def _stack_bands(table: RawTable) -> None:
    """Rewrite a row for each transit as a row for each band."""
    parts = []
    for band, (time, prefix) in _PREFIXES.items():
        if table.has(key(time)):
            flags = table.matches([f"variabilityflag{band.lower()}reject", "rejectedbyphotometry"])
            parts.append(
                {
                    "source_id": table.text("source_id") if table.has("sourceid") else np.full(len(table), ""),
                    "band": np.full(len(table), band),
                    "time": table.numbers(time),
                    "mag": table.numbers(f"{prefix}_mag"),
                    "flux_over_error": table.numbers(f"{prefix}_flux_over_error"),
                    "rejected_by_variability": sum(map(table.truth, flags), np.zeros(len(table))),
                }
            )
    table.lines = None if table.lines is None else np.tile(table.lines, len(parts))
    table.columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def recognise(table: RawTable) -> bool:
    """Look for either layout."""
    return table.has("transitid", "band", "fluxovererror") or table.has("gtransittime", "gtransitmag")


def describe(table: RawTable) -> Layout:
    """Derive the errors from the signal-to-noise ratio of the flux."""
    if table.has("gtransittime"):
        _stack_bands(table)
    with np.errstate(divide="ignore"):
        table.columns["mag_err"] = 2.5 / np.log(10) / table.numbers("flux_over_error")
    rejections = [table.truth(name) for name in table.matches(["rejectedbyphotometry", "rejectedbyvariability"])]
    return Layout(
        time_format="jd-2455197.5",
        time_scale="tcb",
        time_reference="barycentric",
        error_column="mag_err",
        systems={"*": "Vega"},
        problems={FLAGGED: np.any(rejections, axis=0)} if rejections else {},
    )
