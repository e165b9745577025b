"""From a survey to a catalogue."""

import re
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import QTable

from astropipspkg._data.arguments import whole_number
from astropipspkg._results.catalogue import check_destination, file_meta
from astropipspkg._results.display import Summarised, listed
from astropipspkg._threads import get_num_threads
from astropipspkg.batch._checkpoint import open_checkpoint
from astropipspkg.batch._files import fingerprint, list_files
from astropipspkg.batch._job import Job
from astropipspkg.batch._output import SUFFIXES, write_catalogue
from astropipspkg.batch._plan import plan
from astropipspkg.batch._workers import on_cluster, on_this_machine


@dataclass(frozen=True, repr=False)
class BatchSummary(Summarised):
    """What a run did.

    Attributes
    ----------
    path : pathlib.Path
        The catalogue.
    n_stars, n_errors, n_resumed : int
        Its rows, those of them that have an ``error``, and those that an earlier, interrupted run had finished.
    errors, notes : tuple
        Pairs of a message, with ``N`` for any number in it, and how many stars had it; the commonest first.
    seconds : float
        How long this run took.
    """

    path: Path
    n_stars: int
    n_errors: int
    n_resumed: int
    errors: tuple[tuple[str, int], ...]
    notes: tuple[tuple[str, int], ...]
    seconds: float

    def read(self) -> QTable:
        """Read the catalogue.

        Returns
        -------
        QTable
            A row for each star. Empty texts are empty strings, where ``QTable.read`` would mask those of ECSV.
        """
        table = QTable.read(self.path)
        for name in table.colnames:
            if table[name].dtype.kind == "U" and hasattr(table[name], "filled"):
                table[name] = table[name].filled("")
        return table

    def _summary(self) -> list[tuple[str, str]]:
        resumed = f", {self.n_resumed} from the interrupted run" * bool(self.n_resumed)
        rows = [
            ("catalogue", str(self.path)),
            ("stars", f"{self.n_stars} in {self.seconds:.0f} s{resumed}"),
            ("failed", str(self.n_errors)),
        ]
        for label, counts in (("errors", self.errors), ("notes", self.notes)):
            rows += listed(label, (f"{count} x {text}" for text, count in counts[:5]))
        return rows


def find_periods(
    source: Any,
    output: Any,
    *,
    id_column: str | None = None,
    nested_column: str | None = None,
    classify: Any = False,
    transits: bool = False,
    binaries: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> BatchSummary:
    """Find the period of every star of a survey, and write a catalogue with a row for each.

    A star that fails gets a row with the reason in ``error``. Finished rows are kept in the folder
    ``<output>.checkpoint``, and the same call resumes a run that was interrupted.

    Parameters
    ----------
    source : path or list of paths
        Light curves, a file each; long tables with a column of ids and their rows in any order; or nested Parquet.
        Folders are searched through.
    output : path
        The catalogue, ending in ``.ecsv`` or ``.parquet``. It appears only when it is complete.
    id_column : str, optional
        The column of ids, if it has no usual name. Give it also to take several files as parts of one long table.
    nested_column : str, optional
        The column of light curves in nested Parquet, if there are several.
    classify : bool or Classifier, optional
        Add the class, from the shipped classifier or from this one.
    transits : bool, optional
        Run `~astropipspkg.transits.find_transits` too, over the same range of periods. That adds ``n_planets``, the
        columns of the best planet with ``planet_`` before their names, and ``other_planet_periods``.
    binaries : bool, optional
        Run `~astropipspkg.binaries.fit_binary` on the stars that eclipse. That adds the columns of its table, with
        ``binary_`` before their names.
    workers : int, optional
        The number of local processes; by default one for each core that this process may use.
    scheduler : str or distributed.Client, optional
        Run on this dask cluster. Its workers must see the input and the checkpoint's folder under the same paths.
    overwrite : bool, optional
        Replace an existing catalogue.
    progress : bool, optional
        Show a progress bar; by default on a terminal or in a notebook.
    **options
        Keywords of ``find_period`` and of `~astropipspkg.read_lightcurve`.

    Returns
    -------
    BatchSummary
        The counts of stars and errors.

    Examples
    --------
    >>> from astropipspkg import batch, simulate
    >>> for seed in (1, 2):
    ...     star = simulate.from_model(simulate.rrab_shape, 0.5668, n_points=80, snr=20, seed=seed)
    ...     star.write(f"star{seed}.ecsv")
    >>> summary = batch.find_periods(["star1.ecsv", "star2.ecsv"], "periods.ecsv", workers=1)
    >>> summary.read()["period"].value.round(4).tolist()
    [0.5668, 0.5668]
    """
    from loky import cpu_count
    from tqdm.auto import tqdm

    start, path = time.monotonic(), check_destination(output, overwrite)
    job = Job.checked(classify, options, transits, binaries)
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"The catalogue's name must end in {' or '.join(SUFFIXES)}; got {output}.")
    if scheduler is not None and workers is not None:
        raise ValueError("workers counts local processes, and a scheduler has its own. Give only one of them.")
    # loky counts the cores that a container's quota allows.
    count = min(get_num_threads(), cpu_count()) if workers is None else whole_number(workers, "workers", 1, 1024)
    folder = path.with_name(f"{path.name}.checkpoint")
    files = list_files(source, (path, folder))
    settings = job.settings | {
        name: x for name, x in (("id_column", id_column), ("nested_column", nested_column)) if x is not None
    }

    with open_checkpoint(folder, {"settings": settings, "input": fingerprint(files)}) as checkpoint:
        tasks, finished = (
            dict(enumerate(plan(files, id_column, nested_column, job, folder / "stars"))),
            checkpoint.finished(),
        )
        total = sum(task.size for task in tasks.values())
        resumed = sum(tasks.pop(number).size for number in finished)
        results = on_this_machine(job, tasks, count) if scheduler is None else on_cluster(job, tasks, scheduler)
        with (
            closing(results),
            tqdm(
                total=total,
                initial=resumed,
                unit="star",
                smoothing=0.02,
                disable=None if progress is None else not progress,
            ) as bar,
        ):
            for number, rows in results:
                checkpoint.add(number, rows)
                bar.update(len(rows))

        check_destination(path, overwrite)
        # Rows that an older release finished lack the columns added since.
        blank = job.blank_row
        write_catalogue(
            path,
            lambda: (blank | row for row in checkpoint.rows()),
            job.columns,
            file_meta("periods", settings=settings),
        )
        messages = {"error": Counter[str](), "notes": Counter[str]()}
        for row in checkpoint.rows():
            for name, counts in messages.items():
                counts.update([re.sub(r"(?<![\w-])\d+(\.\d+)?(?![\w,-]\d)", "N", row[name])] * bool(row[name]))
    errors, notes = (tuple(counts.most_common(100)) for counts in messages.values())
    return BatchSummary(path, total, messages["error"].total(), resumed, errors, notes, time.monotonic() - start)
