"""How commands read, show that they are busy, and report."""

import argparse
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from astropipspkg._cli._options import READING, given
from astropipspkg._data.observations import describe_counts
from astropipspkg._results.catalogue import TABLE_SUFFIXES, check_destination, write_table, written_whole
from astropipspkg._results.display import as_text
from astropipspkg.io import read_lightcurve

_SUFFIXES = {"output": (*TABLE_SUFFIXES, ".json"), "plot": (".png", ".pdf", ".svg", ".eps", ".jpg")}


@contextmanager
def busy(activity: str) -> Iterator[None]:
    """Count the seconds of long work, on a terminal only."""
    done, start = threading.Event(), time.monotonic()

    def tick() -> None:
        while not done.wait(1):
            print(f"\r\033[K{activity}... {time.monotonic() - start:.0f} s", end="\r", file=sys.stderr, flush=True)
        print("\r\033[K", end="", file=sys.stderr, flush=True)

    ticker = threading.Thread(target=tick, daemon=True)
    if sys.stderr.isatty():
        ticker.start()
    try:
        yield
    finally:
        done.set()
        if ticker.ident:
            ticker.join()


def check_outputs(options: argparse.Namespace) -> None:
    """Refuse files that could not be written, before the work starts."""
    for option, path in given(options, *_SUFFIXES).items():
        if check_destination(path, options.overwrite).suffix.lower() not in _SUFFIXES[option]:
            raise ValueError(f"The name after --{option} must end in {', '.join(_SUFFIXES[option])}; got {path}.")


def read(options: argparse.Namespace) -> Any:
    """Check the outputs, then read the light curve."""
    check_outputs(options)
    with busy("Reading"):
        return read_lightcurve(options.files, **given(options, *READING))


def star_name(lightcurve: Any) -> str:
    """Name a light curve by its star, or else by its file."""
    return str(lightcurve.meta.get("name") or lightcurve.meta.get("file", ""))


def data_rows(lightcurve: Any) -> list[tuple[str, str]]:
    """Say what was read, and what was left out."""
    meta = lightcurve.meta
    rows = [("star", f"{star_name(lightcurve)} ({meta.get('format', 'joined')})")]
    return rows + [("left out", describe_counts(meta["left_out"]))] * bool(meta["left_out"])


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _for_json(item) for name, item in value.items()}
    if hasattr(value, "colnames"):
        return [{name: _for_json(row[name]) for name in value.colnames} for row in value]
    if hasattr(value, "jd"):
        value = value.jd
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    value = np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_figure(draw: Callable[[], Any], path: str) -> None:
    """Draw without a screen, and write the figure."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    with busy("Plotting"), written_whole(Path(path).expanduser()) as draft:
        figure = draw().figure
        figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=130)
        plt.close(figure)


def report(
    options: argparse.Namespace,
    rows: list[tuple[str, str]],
    record: Callable[[], dict[str, Any]],
    table: Callable[[], Any],
    draw: Callable[[], Any] | None = None,
) -> None:
    """Print the rows or the record, and write whichever files were asked for."""

    def whole_record() -> dict[str, Any]:
        summary, label = dict[str, list[str]](), ""
        for own, text in rows:
            summary.setdefault(label := own or label, []).append(text)
        return record() | {"summary": summary}

    print(json.dumps(_for_json(whole_record())) if options.json else as_text(rows))
    if options.output:
        path = Path(options.output).expanduser()
        with written_whole(path) as draft:
            if path.suffix.lower() == ".json":
                draft.write_text(
                    json.dumps(_for_json({**table().meta, **whole_record()}), indent=2) + "\n", encoding="utf-8"
                )
            else:
                write_table(table(), draft, path.suffix.lower())
    if draw and options.plot:
        save_figure(draw, options.plot)
