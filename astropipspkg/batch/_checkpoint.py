"""The rows that a run has finished, in an SQLite file that survives a kill or a full disk."""

import json
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from astropipspkg.batch._job import Row

_FORMAT_VERSION = 1
_TABLES = (
    "CREATE TABLE run (description TEXT)",
    "CREATE TABLE rows (task INTEGER, place INTEGER, sort_key TEXT, row TEXT, PRIMARY KEY (task, place))",
    "CREATE INDEX by_id ON rows (sort_key, task, place)",
)


def _sort_key(name: Any) -> str:
    """Order whole numbers by value, however long they are."""
    return f"{name + 2**64:021d}" if isinstance(name, int) else json.dumps(name)


class Checkpoint:
    """Each task's rows go in as one transaction, so they are all there or none is."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def finished(self) -> set[int]:
        """Return the numbers of the tasks that are done."""
        return {task for (task,) in self._database.execute("SELECT DISTINCT task FROM rows")}

    def add(self, task: int, rows: list[Row]) -> None:
        """Record a task."""
        with self._database:
            records = ((task, place, _sort_key(row["id"]), json.dumps(row)) for place, row in enumerate(rows))
            self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", records)

    def rows(self) -> Iterator[Row]:
        """Yield every row, in order of id."""
        return (
            json.loads(row) for (row,) in self._database.execute("SELECT row FROM rows ORDER BY sort_key, task, place")
        )


def _check(database: sqlite3.Connection, folder: Path, description: dict[str, Any]) -> None:
    """Start a checkpoint, or refuse one that belongs to another run."""
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    with database:
        database.execute("BEGIN EXCLUSIVE")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > _FORMAT_VERSION:
            raise ValueError(
                f"{folder} was written by a newer release. Upgrade astropipspkg, or delete it to start again."
            )
        if version == 0:
            for statement in (*_TABLES, f"PRAGMA user_version = {_FORMAT_VERSION}"):
                database.execute(statement)
        if not database.execute("SELECT 1 FROM rows LIMIT 1").fetchone():
            database.execute("DELETE FROM run")
            database.execute("INSERT INTO run VALUES (?)", (json.dumps(description),))
        before = json.loads(database.execute("SELECT description FROM run").fetchone()[0])
    old, new = before["settings"], json.loads(json.dumps(description["settings"]))
    changes = [
        f"{name} was {old.get(name)} and is {new.get(name)}"
        for name in sorted({*old, *new})
        if old.get(name) != new.get(name)
    ]
    changes += ["the input has changed"] * (before["input"] != description["input"])
    if changes:
        raise ValueError(
            f"The run cannot be resumed: {'; '.join(changes)}. Restore that, or delete {folder} to start again."
        )


@contextmanager
def open_checkpoint(folder: Path, description: dict[str, Any]) -> Iterator[Checkpoint]:
    """Hold the checkpoint of a run. Its folder goes once the block has ended well, or if it has nothing to keep."""
    folder.mkdir(exist_ok=True)
    disposable = False
    try:
        with closing(sqlite3.connect(folder / "rows.sqlite", timeout=0.5)) as database:
            _check(database, folder, description)
            try:
                yield Checkpoint(database)
                disposable = True
            except ValueError:
                disposable = not Checkpoint(database).finished()
                raise
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise ValueError(f"Another run is using {folder}. Wait for it, or choose another output.") from None
        remedy = (
            "Make room and run again to resume"
            if isinstance(error, sqlite3.OperationalError)
            else "Delete it to start again"
        )
        raise OSError(f"The checkpoint in {folder} cannot be used ({error}). {remedy}.") from None
    finally:
        if disposable:
            shutil.rmtree(folder)
