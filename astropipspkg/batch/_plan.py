"""Tell what kind of survey the files are, and cut it into tasks."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from astropipspkg.batch._files import FileTask
from astropipspkg.batch._job import Job, Task
from astropipspkg.batch._long import Description, is_parquet, read_head, read_pieces, regroup
from astropipspkg.batch._nested import NestedTask, nested_columns
from astropipspkg.exceptions import _collected, _warn
from astropipspkg.io._names import STARS
from astropipspkg.io._raw import RawTable
from astropipspkg.io._read import layout_of, naming
from astropipspkg.io._stars import choose_star

# A checkpoint records tasks by their number, so changing this needs a new version of its format.
_STARS_PER_TASK = 16


def id_column_of(names: list[str], given: Any) -> str:
    """Find the column of ids."""
    table = RawTable(dict.fromkeys(names, ()))
    found = table.find(*STARS) if given is None else table.resolve(given)
    if found is None:
        raise ValueError(f"It is not clear which column holds the ids. Name one of {', '.join(names)} with id_column.")
    return found


def _nested_tasks(paths: list[Path], id_column: Any, columns: list[str]) -> Iterator[Task]:
    for path in paths:
        with naming(path), pq.ParquetFile(path) as file:
            ids, stamp = id_column_of(file.schema_arrow.names, id_column), path.stat().st_mtime_ns
            if missing := set(columns) - set(file.schema_arrow.names):
                raise ValueError(f"It lacks the column {missing.pop()!r} of the other files. Leave it out.")
            for group in range(file.num_row_groups):
                rows = file.metadata.row_group(group).num_rows
                for start in range(0, rows, _STARS_PER_TASK):
                    yield NestedTask(path, stamp, group, start, min(_STARS_PER_TASK, rows - start), ids, columns)


def _pieces(paths: list[Path]) -> Iterator[Any]:
    schema = None
    for path in paths:
        with naming(path):
            for piece in read_pieces(path):
                schema = schema or piece.schema
                if set(piece.schema.names) != set(schema.names):
                    raise ValueError(f"Its columns differ from those of {paths[0].name}. Run it by itself.")
                yield piece.select(schema.names).cast(schema)


def _is_one_star(table: RawTable, job: Job) -> bool:
    """Say whether this is a survey's file of one star, under the several ids that some surveys give it."""
    try:
        layout = layout_of(table, **job.reading | {"band": None})
        return bool(layout.same_star_arcsec and choose_star(table, layout, None)[0].all())
    except ValueError:
        return False


def plan(files: dict[str, Path], id_column: Any, nested_column: str | None, job: Job, scratch: Path) -> list[Task]:
    """Return the tasks, always the same ones for the same input. Long tables are regrouped into ``scratch``."""
    paths = list(files.values())
    if is_parquet(paths[0]) and (len(paths) == 1 or id_column is not None or _opens(paths[0])):
        with naming(paths[0]):
            columns = nested_columns(pq.read_schema(paths[0]), nested_column, job.reading.get("time_column"))
        if columns:
            return list(_nested_tasks(paths, id_column, columns))

    if id_column is None and len(paths) > 1:
        named = list(files.items())
        size = min(_STARS_PER_TASK, 1 + len(named) // 64)
        return [FileTask(tuple(named[start : start + size])) for start in range(0, len(named), size)]
    with naming(paths[0]), _collected():
        head = read_head(paths[0])
        if id_column is None and (not head.find(*STARS) or (not is_parquet(paths[0]) and _is_one_star(head, job))):
            return [FileTask(tuple(files.items()))]
        description = Description.of(head, id_column_of(list(head.columns), id_column))
        # A missing column would fail every star.
        layout_of(head, id_column=description.id_column, **job.reading | {"band": None})
    if head.guessed_encoding and not all(map(str.isascii, head.columns[description.id_column])):
        _warn(f"{paths[0]} is not UTF-8, so its ids were read as Windows-1252. If they look wrong, save it as UTF-8.")
    del head
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    return list(regroup(_pieces(paths), description, scratch.absolute() / "stars", _STARS_PER_TASK))


def _opens(path: Path) -> bool:
    try:
        pq.read_schema(path)
    except (OSError, pa.ArrowInvalid):
        return False
    return True
