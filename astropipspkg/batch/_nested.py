"""Nested Parquet, as HATS catalogues store it: a row for each star, with its light curve in one cell."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from astropipspkg.batch._job import Star
from astropipspkg.io._arrow import to_numpy
from astropipspkg.io._names import TIMES
from astropipspkg.io._raw import RawTable, key

_reading = threading.local()


def _is_list(kind: Any) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _leaves(name: str, kind: Any) -> list[str]:
    if pa.types.is_struct(kind):
        return [leaf for field in kind for leaf in _leaves(field.name, field.type)]
    return _leaves(name, kind.value_type) if _is_list(kind) else [name]


def nested_columns(schema: Any, chosen: str | None, time_column: Any) -> list[str]:
    """Name the one column of light curves, or the plain columns of lists that make them up; none for a long table."""
    nested = [field for field in schema if pa.types.is_struct(field.type) or _is_list(field.type)]
    if chosen is not None:
        if chosen not in [field.name for field in nested]:
            raise ValueError(
                f"There is no nested column {chosen!r}. There are: {', '.join(f.name for f in nested) or 'none'}."
            )
        return [chosen]
    times = {key(str(time_column))} if time_column else set(TIMES)
    timed = [field for field in nested if times & set(map(key, _leaves(field.name, field.type)))]
    if any(_leaves(field.name, field.type) == [field.name] for field in timed):
        return [field.name for field in nested if _leaves(field.name, field.type) == [field.name]]
    if len(timed) > 1:
        raise ValueError(
            f"Several columns hold light curves: {', '.join(f.name for f in timed)}. Choose one with nested_column."
        )
    return [field.name for field in timed]


def _flatten(columns: dict[str, Any]) -> dict[str, Any]:
    """Open structs and lists until there is a row for each point; plain cells are repeated."""
    while True:
        for name in [name for name, column in columns.items() if pa.types.is_struct(column.type)]:
            struct = columns.pop(name)
            columns |= {field.name: child for field, child in zip(struct.type, struct.flatten(), strict=True)}
        if any(pa.types.is_struct(column.type) for column in columns.values()):
            continue
        lists = [column for column in columns.values() if _is_list(column.type)]
        if not lists:
            return columns
        parents = max((column.value_parent_indices() for column in lists), key=len)
        if any(len(column.flatten()) not in (0, len(parents)) for column in lists):
            raise ValueError("The lists of this light curve differ in length.")
        opened = {
            name: column.flatten() if _is_list(column.type) else column.take(parents)
            for name, column in columns.items()
        }
        columns = {name: column for name, column in opened.items() if len(column) == len(parents)}


def _star_table(row: Any, columns: list[str]) -> RawTable:
    table = RawTable(
        {
            name: to_numpy(column)
            for name, column in _flatten({name: pa.concat_arrays(row[name].chunks) for name in columns}).items()
        }
    )
    if not len(table):
        raise ValueError("The star has no light curve.")
    table.one_star = True
    return table


def nested_stars(table: Any, id_column: str, columns: list[str]) -> Iterator[Star]:
    """List the stars of an Arrow table."""
    return (
        (name, partial(_star_table, table.slice(row, 1), columns))
        for row, name in enumerate(table[id_column].to_pylist())
    )


@dataclass(frozen=True)
class NestedTask:
    """Some rows of one row group. ``stamp`` tells this version of the file from any other."""

    path: Path
    stamp: int
    group: int
    start: int
    size: int
    id_column: str
    columns: list[str]

    def stars(self) -> Iterator[Star]:
        """Load the stars. A row group can only be read whole, so each thread keeps its last one."""
        wanted = (self.path, self.stamp, self.group, self.id_column, self.columns)
        if getattr(_reading, "wanted", None) != wanted:
            with pq.ParquetFile(self.path) as file:
                _reading.table = file.read_row_group(self.group, [self.id_column, *self.columns], use_threads=False)
            _reading.wanted = wanted
        return nested_stars(_reading.table.slice(self.start, self.size), self.id_column, self.columns)
