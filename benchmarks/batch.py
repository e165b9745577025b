"""Measure the memory of a survey, and the cost of a star in ``astropips batch``. Needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import LocalCluster

from astropipspkg.simulate import rrab_shape

# A quick search, since what grows with a survey is its reading, its checkpoint and its catalogue.
NARROW = ("--min-period", "0.5", "--max-period", "0.6", "--recipe", "paper", "--nterms", "3")
# The shares of a survey's sources. One in ten varies, which is more than most surveys find.
MIX = {"constant": 0.9, "aperiodic": 0.07, "periodic": 0.03}


def write_survey(path: Path, stars: int, points: int, bands: str, kind: str = "periodic") -> None:
    """Observe RR Lyrae stars, quasars or constant stars at night for ten years, and shuffle the rows."""
    rng, shape = np.random.default_rng(0), (stars, points)
    t = np.sort(rng.integers(0, 3650, shape) + rng.uniform(-0.15, 0.15, shape))
    true = {
        "periodic": rrab_shape(t / rng.uniform(0.52, 0.58, (stars, 1))),
        "aperiodic": 19 + np.cumsum(rng.normal(0, 0.01 * np.sqrt(np.diff(t, prepend=t[:, :1]))), axis=1),
        "constant": np.full(shape, 19.0),
    }[kind]
    columns = {
        "id": np.repeat(np.arange(stars), points),
        "mjd": 60000 + t,
        "mag": rng.normal(true, 0.05),
        "mag_err": np.full(shape, 0.05),
        "band": rng.choice(list(bands), shape),
    }
    order = rng.permutation(stars * points)
    pq.write_table(pa.table({name: column.ravel()[order] for name, column in columns.items()}), path)


def children(pid: int) -> list[int]:
    """List the processes that one has started."""
    return [
        int(child) for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]


def peak_megabytes(pid: int) -> float:
    """Add up the peak resident memory of a process and its children."""
    try:
        own = next(line for line in Path(f"/proc/{pid}/status").read_text().split("\n") if line.startswith("VmHWM"))
        return int(own.split()[1]) / 1024 + sum(map(peak_megabytes, children(pid)))
    except (OSError, StopIteration):
        return 0


def run(
    stars: int, options: tuple[str, ...], points: int = 60, bands: str = "g", kind: str = "periodic"
) -> tuple[float, float]:
    """Return the seconds of a whole run, start-up included, and the peak megabytes of all that this script started."""
    with tempfile.TemporaryDirectory() as folder:
        write_survey(source := Path(folder, "survey.parquet"), stars, points, bands, kind)
        command = ["batch", source, "--output", Path(folder, "periods.parquet"), *options]
        start, peak = time.perf_counter(), 0.0
        with subprocess.Popen([sys.executable, "-m", "astropipspkg", *command], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, sum(map(peak_megabytes, children(os.getpid()))))
                time.sleep(0.3)
        assert process.returncode == os.EX_OK
        return time.perf_counter() - start, peak


def scale(where: str, *options: str) -> None:
    """Print the time and the memory of a small survey and a large one."""
    for stars in (2000, 20_000):
        print("{} stars, {}: {:.0f} s, {:.0f} MB".format(stars, where, *run(stars, (*NARROW, *options))), flush=True)


if __name__ == "__main__":
    costs = {}
    for kind in MIX:
        few, many = (run(stars, ("--classify", "--workers", "1"), 800, "ugrizy", kind)[0] for stars in (5, 105))
        costs[kind] = (many - few) / 100
        print(f"a source like Rubin's (800 points, six bands, default range), {kind}: {costs[kind]:.3f} core-seconds")
    print(f"the mix: {sum(share * costs[kind] for kind, share in MIX.items()):.3f} core-seconds", flush=True)
    scale("two local workers", "--workers", "2")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        scale("a dask cluster of two processes", "--scheduler", cluster.scheduler_address)
