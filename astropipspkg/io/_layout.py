"""Which columns of a table make the light curve, and how they are found in a table of unknown origin."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.time import Time

from astropipspkg._data.frame import is_magnitude
from astropipspkg._typing import Booleans
from astropipspkg.exceptions import _warn
from astropipspkg.io import _names
from astropipspkg.io._raw import RawTable, key, parse_number

FLAGGED = "flagged"
UPPER_LIMIT = "upper limits"


@dataclass
class Layout:
    """What a format knows about a table. Whatever it leaves as None is found as for a generic table.

    ``band_name`` stands in for a column of bands, and ``band_labels`` renames them. ``systems`` maps each band, or
    ``"*"``, to its magnitude system. Rows whose ids differ are one star if their positions are within
    ``same_star_arcsec``. ``problems`` marks the bad rows by cause.
    """

    time_column: str | None = None
    time_format: str | None = None
    time_scale: str | None = None
    time_reference: str | None = None
    value_column: str | None = None
    error_column: str | None = None
    y_kind: str | None = None
    band_column: str | None = None
    band_name: str | None = None
    band_labels: dict[str, str] = field(default_factory=dict)
    systems: dict[str, str] = field(default_factory=dict)
    id_column: str | None = None
    same_star_arcsec: float = 0
    problems: dict[str, Booleans] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)


def _unknown(what: str, option: str, table: RawTable) -> ValueError:
    return ValueError(
        f"It is not clear which column holds the {what}. Name one of {', '.join(table.columns)} with {option}."
    )


def find_time_column(table: RawTable) -> str:
    """Name the column of times."""
    if not table.named:
        return "1"
    typed = [
        n
        for n, c in table.columns.items()
        if isinstance(c, Time) or getattr(getattr(c, "dtype", None), "kind", "") == "M"
    ]
    shifted = [name for name in table.columns if _names.SHIFTED_TIME.search(name.lower())]
    for name in (*shifted, *table.matches(_names.TIMES[:19]), *typed, *table.matches(_names.TIMES[19:])):
        if name in typed or any(cell and not re.fullmatch(r"\d+:\d\d.*|nan", cell) for cell in table.text(name)[:50]):
            return name
    raise _unknown("times", "time_column", table)


def _find_value_column(table: RawTable, layout: Layout) -> str:
    if not table.named:
        if len(table.columns) < 2:
            raise ValueError("The file has one column, but a light curve needs times and values.")
        return "2"
    usual = {"mag": _names.MAGNITUDES, "flux": _names.FLUXES}.get(
        layout.y_kind or "", _names.MAGNITUDES + _names.FLUXES
    )
    found = table.matches(usual)
    found = [name for name in found if key(name) == key(found[0])] or [
        name for name in table.columns if re.fullmatch(r"[ubvgrizjhky](mag|flux)?|(mag|flux)[ubvgrizjhky]", key(name))
    ]
    if len(found) != 1:
        raise _unknown("magnitudes or fluxes", "value_column", table)
    return found[0]


def _is_labels(table: RawTable, name: str) -> bool:
    return all(parse_number(cell) is None for cell in table.text(name)[:20] if cell) and any(table.text(name)[:20])


def _guess_bare_columns(table: RawTable, layout: Layout) -> None:
    """Take time, value, error and a column of words for the band, and say so unless nothing else is possible."""
    spare = [name for name in table.columns if name not in (layout.time_column, layout.value_column, layout.id_column)]
    labels = [name for name in spare if _is_labels(table, name) and np.unique(table.text(name)).size <= 20]
    layout.band_column = layout.band_column or (None if layout.band_name else next(iter(labels), None))
    if layout.error_column is None and "3" in spare and layout.band_column != "3" and not _is_labels(table, "3"):
        layout.error_column = "3"
        if len(spare) > 1 + bool(layout.band_column):
            _warn(
                f"The file has {len(table.columns)} columns and no header; the first three are taken as time, value "
                "and error. time_column, value_column and error_column (numbers from 1) settle it."
            )


def complete(layout: Layout, table: RawTable) -> Layout:
    """Fill in what neither the format nor the user has said."""
    for option in ("time_column", "value_column", "error_column", "band_column", "id_column"):
        if (name := getattr(layout, option)) is not None:
            setattr(layout, option, table.resolve(name))
    layout.time_column = layout.time_column or find_time_column(table)
    value = layout.value_column = layout.value_column or _find_value_column(table, layout)
    if table.named:
        errors = table.matches((*_names.error_keys(value), *_names.ERRORS))
        layout.error_column = layout.error_column or next((name for name in errors if name != value), None)
        layout.band_column = layout.band_column or table.find(*_names.BANDS)
        layout.id_column = layout.id_column or table.find_repeated(*_names.STARS)
        if letter := re.fullmatch(r"([UBVRIJHKGugrizy])([ _]?(?i:mag|flux))?|(?i:mag|flux)[ _]?([A-Za-z])", value):
            layout.band_name = layout.band_name or (None if value == "y" else letter[1] or letter[3])
    else:
        _guess_bare_columns(table, layout)

    if layout.y_kind not in (None, "mag", "flux"):
        raise ValueError(f"y_kind must be 'mag', 'flux' or None; got {layout.y_kind!r}.")
    if layout.y_kind is None and (unit := table.unit(value)) is not None:
        layout.y_kind = "mag" if is_magnitude(unit) else "flux"
    elif layout.y_kind is None and ("flux" in key(value) or key(value) in _names.FLUXES):
        layout.y_kind = "flux"
    elif layout.y_kind is None and ("mag" in key(value) or key(value) == "m" or layout.band_name):
        layout.y_kind = "mag"
    elif layout.y_kind is None:
        values = table.numbers(value)
        typical = float(np.median(np.append(values[np.isfinite(values)], 15)))
        layout.y_kind = "flux" if abs(typical) > 40 or abs(typical - 1) < 0.1 else "mag"
        if not 2 < typical < 30:
            taken = "fluxes" if layout.y_kind == "flux" else "magnitudes"
            _warn(f"Values near {typical:.3g} could be magnitudes or fluxes; taken as {taken}. y_kind settles it.")
    return layout


def generic_problems(table: RawTable) -> dict[str, Booleans]:
    """Read the usual columns of flags. One that marks most rows means something else, and is passed over."""
    problems = {}
    for cause, keys in ((UPPER_LIMIT, _names.LIMITS), (FLAGGED, _names.FLAGS)):
        if name := table.find(*keys):
            marked = table.truth(name)
            if marked.mean() <= 0.5 or cause == UPPER_LIMIT:
                problems[cause] = marked
            else:
                _warn(f"Column {name!r} is set in most rows, so it is not taken to mark bad ones.")
    return problems
