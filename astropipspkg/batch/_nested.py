"""Nested Parquet, as HATS catalogues store it: a row for each star, with its light curve in one cell."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from astropipspkg.batch._job import Star, damaged
from astropipspkg.io._arrow import to_numpy
from astropipspkg.io._lists import nested_columns, points_of, stand_ins
from astropipspkg.io._position import position_columns
from astropipspkg.io._raw import RawTable

DAMAGE = (OSError, pa.ArrowInvalid)  # What pyarrow raises of a file that it cannot decode.
_reading = threading.local()


def nested_columns_of(schema: Any, chosen: str | None, time_column: Any) -> list[str]:
    """Name the columns of a schema that hold the light curves, then the position's; none for a long table."""
    names = nested_columns({field.name: field.type for field in schema}, chosen, time_column)
    names += [] if chosen else stand_ins(names, schema.names)
    plain = RawTable({field.name: () for field in schema if not field.type.num_fields})
    return names and names + list(position_columns(plain) or ())


def _star_table(row: Any, columns: list[str]) -> RawTable:
    cells = {name: pa.concat_arrays(row[name].chunks) for name in columns}
    nested = {name: cell for name, cell in cells.items() if cell.type.num_fields}
    opened = points_of(nested, {name: cell for name, cell in cells.items() if name not in nested})
    table = RawTable({name: to_numpy(column) for name, column in opened.items()}, one_star=True)
    if not len(table):
        raise ValueError("The star has no light curve.")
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

    def _read(self, columns: list[str]) -> Any:
        with pq.ParquetFile(self.path) as file:
            return file.read_row_group(self.group, [self.id_column, *columns], use_threads=False)

    def _ids(self) -> list[Any]:
        try:
            return self._read([])[self.id_column].slice(self.start, self.size).to_pylist()
        except DAMAGE:
            return [None] * self.size

    def stars(self) -> Iterator[Star]:
        """Load the stars. A row group can only be read whole, so each thread keeps its last one."""
        wanted = (self.path, self.stamp, self.group, self.id_column, self.columns)
        if getattr(_reading, "wanted", None) != wanted:
            try:
                _reading.table = self._read(self.columns)
            except DAMAGE as error:
                return iter([(name, damaged(self.path, error)) for name in self._ids()])
            _reading.wanted = wanted
        return nested_stars(_reading.table.slice(self.start, self.size), self.id_column, self.columns)
