"""Columns of times: Julian dates with any zero point, and calendar dates."""

import re
from datetime import UTC, datetime, timedelta

import astropy.units as u
import numpy as np
from astropy.time import Time

from astropipspkg._data.frame import as_times
from astropipspkg._data.times import offline
from astropipspkg._typing import Floats
from astropipspkg.exceptions import _warn
from astropipspkg.io._names import SHIFTED_TIME
from astropipspkg.io._raw import MISSING, RawTable, key, parse_number

_MJD = 2400000.5
_ZERO_POINTS = {"jd": 0.0, "mjd": _MJD, "rjd": 2400000.0, "btjd": 2457000.0, "bkjd": 2454833.0, "excel": 2415018.5}
_OTHER_FORMATS = ("unix", "decimalyear", "jyear")
_CHOICES = (
    "jd, mjd, rjd, jd-2450000 (any zero point), btjd, bkjd, excel, unix, decimalyear, or a pattern such as %d/%m/%Y"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CALENDAR = re.compile(
    r"(\w+)[-/. ]+(\w+)[-/., ]+(\d+)([.,]\d+)?"
    r"(?:[T_ ,]+(\d+):(\d+)(?::(\d+(?:[.,]\d*)?))?\s*([AP]M)?)?\s*(?:Z|UTC?|([+-])(\d\d):?(\d\d))?",
    re.IGNORECASE,
)


def reference_from_name(name: str) -> str | None:
    """Tell from a name such as HJD where the times were referred to."""
    short = key(name)
    if re.match(r"b[mtk]?jd", short):
        return "barycentric"
    if re.match(r"(hm?|mh)jd", short):
        return "heliocentric"
    return "geocentric" if re.match(r"(obs)?m?jd|julian|midpoint|.*date|utc", short) else None


def scale_from_name(name: str) -> str:
    """Tell the time scale from a name such as BJD_TDB."""
    stated = re.search(r"(tdb|tcb|tai|utc|(?<![a-z])tt)(?![a-z])", name.lower())
    return stated[1] if stated else "tdb" if reference_from_name(name) == "barycentric" else "utc"


def _zero_point(name: str) -> float | None:
    """Return the zero point that a name or a format spells out."""
    if shifted := SHIFTED_TIME.search(name.lower()):
        return float(shifted["zero"]) + (_MJD if "m" in shifted["name"] else 0)
    short = key(name)
    if "mjd" in short or short == "mhjd":
        return _MJD
    return _ZERO_POINTS.get(re.sub(r"^[bh](?=jd)|(tdb|utc|tt)$", "", short))


def _guess_zero_point(values: Floats, name: str) -> float:
    typical, stated = float(np.nanmedian(values)), _zero_point(name)
    if 2.2e6 < typical < 2.6e6:
        return 0.0
    if stated:
        return stated
    if not -1e4 < typical < 1e5:
        raise ValueError(
            f"Times near {typical:.6g} in column {name!r} are no Julian dates. Give time_format: {_CHOICES}."
        )
    if typical > 15000 and stated is not None:
        return _ZERO_POINTS["rjd"]
    assumed = "MJD" if typical > 15000 else "JD - 2450000"
    _warn(
        f"The zero point of the times in column {name!r} is ambiguous; they are taken as {assumed}, in days. Periods "
        "do not depend on it, but epochs do. time_format settles it (mjd, rjd, jd-2450000, btjd, excel, ...)."
    )
    return _MJD if typical > 15000 else 2450000.0


def _day_comes_first(fields: list[re.Match[str]], name: str) -> bool:
    numeric = [m for m in fields if m[1].isdecimal() and m[2].isdecimal() and len(m[1]) < 3]
    day_first, month_first = (any(int(m[i]) > 12 for m in numeric) for i in (1, 2))
    if numeric and day_first == month_first and not all(m[0][len(m[1])] == "." for m in numeric):
        raise ValueError(
            f"Dates such as {numeric[0][0]!r} in column {name!r} are ambiguous: day or month may come first. Give "
            "time_format as a pattern, such as %d/%m/%Y or '%m/%d/%Y %H:%M'."
        )
    return not month_first


def _calendar_date(match: re.Match[str], day_first: bool) -> datetime:
    a, b, c, fraction, hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
    if len(a) == 4 and a.isdecimal():
        year, month, day = a, b, c
    elif len(c) == 4:
        year, month, day = (c, b, a) if a.isdecimal() and (day_first or not b.isdecimal()) else (c, a, b)
    else:
        raise ValueError("the year needs four digits")
    hours = int(hour or 0) if not half else int(hour) % 12 + 12 * (half.upper() == "PM")
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes)) if sign else 0
    start = datetime(int(year), int(month) if month.isdecimal() else _MONTHS.index(month[:3].lower()) + 1, int(day))
    days, seconds = (float((text or "0").replace(",", ".")) for text in (fraction, second))
    return start + timedelta(days=days, hours=hours, minutes=int(minute or 0) - zone, seconds=seconds)


def _read_calendar(table: RawTable, name: str, pattern: str | None) -> Floats:
    """Return the MJD of calendar dates; the time of day may be in a column of its own."""
    cells = table.text(name).tolist()
    for clock in table.matches(("time", "ut", "utc", "timeobs", "uttime")):
        if clock != name and re.fullmatch(r"\d+:\d\d.*", table.text(clock)[0]):
            cells = [f"{date} {time}".strip() for date, time in zip(cells, table.text(clock), strict=True)]
            break
    matches = [_CALENDAR.fullmatch(cell) for cell in cells]
    day_first = pattern is not None or _day_comes_first([match for match in matches if match], name)
    days, bad = np.full(len(cells), np.nan), []
    for row, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        try:
            if pattern:
                date = datetime.strptime(cell, pattern)
            else:
                date = _calendar_date(match, day_first) if match else datetime.fromisoformat(cell)
            date = date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
            days[row] = (date - datetime(1858, 11, 17)) / timedelta(days=1)
        except ValueError:
            bad += [row] * (cell.lower() not in MISSING)
    table.note_unreadable(name, cells, bad, f"date like {pattern or '2024-01-31 23:59:00'}")
    return days


def _is_calendar(table: RawTable, name: str) -> bool:
    if np.asarray(table.columns[name]).dtype.kind not in "OSU":
        return False
    sample = [parse_number(cell) is None for cell in table.text(name)[:: max(1, len(table) // 20)]]
    return sum(sample) > len(sample) / 2


def read_times(table: RawTable, name: str, time_format: str | None, scale: str | None) -> tuple[Time, float]:
    """Return the times, masked where there is none, and the days to which single precision has rounded them."""
    column = as_times(table.columns[name])
    if isinstance(column, Time):
        return column, 0.0
    spelled = time_format or name
    scale = (scale or scale_from_name(spelled if reference_from_name(spelled) else name)).lower()
    if scale not in Time.SCALES or scale in ("local", "ut1"):
        raise ValueError(f"time_scale must be utc, tt, tai, tdb, tcb or tcg; got {scale!r}.")

    format, zero, rounding = "jd", 0.0, 0.0
    if "%" in (time_format or "") or _is_calendar(table, name):
        values, zero = _read_calendar(table, name, time_format if "%" in (time_format or "") else None), _MJD
    else:
        values, unit = table.numbers(name), table.unit(name)
        if not np.isfinite(values).any():
            raise ValueError(f"Column {name!r} holds no times. Name the right one with time_column.")
        if getattr(column, "dtype", np.dtype(float)).str[1:] == "f4":
            rounding = float(np.spacing(np.float32(np.nanmax(np.abs(values)))))
        if time_format in _OTHER_FORMATS or (time_format is None and key(name) == "year"):
            format = time_format or "decimalyear"
        else:
            days = float(unit.to(u.day)) if unit is not None and unit.is_equivalent(u.day) else 1.0
            values, rounding = values * days, rounding * days
            given = _zero_point(time_format) if time_format else _guess_zero_point(values, name)
            if given is None:
                raise ValueError(f"time_format must be {_CHOICES}; got {time_format!r}.")
            zero = given
            # A date of zero, or one before the telescope, is a placeholder.
            values = np.where((values + zero > 1.5e6) & (values + zero < 3e6), values, np.nan)
            if not np.isfinite(values).any():
                reading = f" as {time_format}" if time_format else ""
                raise ValueError(f"Column {name!r} gives no plausible date{reading}. Set time_format to {_CHOICES}.")

    missing = ~np.isfinite(values)
    values = np.where(missing, np.nanmedian(values[~missing]), values)
    with offline(Time(2400000.0, format="jd", scale="tai")):
        time = (
            Time(zero, values, format="jd", scale=scale) if format == "jd" else Time(values, format=format, scale=scale)
        )
    time.format = "mjd" if zero == _MJD else "jd"
    if missing.any():
        time[missing] = np.ma.masked
    return time, rounding
