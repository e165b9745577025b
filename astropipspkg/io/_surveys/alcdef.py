"""ALCDEF, the exchange format of asteroids' light curves, with a block for each session."""

from functools import partial

from astropipspkg.io._layout import Layout
from astropipspkg.io._raw import RawTable, directive


def recognise(table: RawTable) -> bool:
    """Look for the start of a block."""
    return any(line.upper().startswith("STARTMETADATA") for line in table.comments[:500])


def _first_directive(words: tuple[str, ...], lines: list[str]) -> str:
    return next(filter(None, (directive(lines, word) for word in words)), "")


def describe(table: RawTable) -> Layout:
    """Take each session as an instrument, since each may have a zero point of its own."""
    table.rename(["JD", "mag", "mag_err"])
    for name, words in (("band", ("MAGBAND", "FILTER")), ("object", ("OBJECTNAME", "MPCDESIG", "OBJECTNUMBER"))):
        table.columns[name] = table.per_block(partial(_first_directive, words))
    sessions = iter(range(1, len(table.blocks) + 1))
    table.columns["instrument"] = table.per_block(lambda _: f"session {next(sessions)}")
    return Layout(y_kind="mag", id_column="object")
