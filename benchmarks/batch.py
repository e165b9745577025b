"""Measure the memory, the scaling over cores, and the cost of a star in ``astropips batch``. Needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from astropipspkg.simulate import rrab_shape

NARROW = ("--min-period", "0.5", "--max-period", "0.6", "--nterms", "3")
RR_LYRAE = ("--min-period", "0.1", "--max-period", "4")


def write_survey(path: Path, stars: int, points: int, bands: str) -> None:
    """Observe RR Lyrae stars at night for ten years, and shuffle the rows."""
    rng, shape = np.random.default_rng(0), (stars, points)
    t = rng.integers(0, 3650, shape) + rng.uniform(-0.15, 0.15, shape)
    columns = {
        "id": np.repeat(np.arange(stars), points),
        "mjd": 60000 + t,
        "mag": rng.normal(rrab_shape(t / rng.uniform(0.52, 0.58, (stars, 1))), 0.05),
        "mag_err": np.full(shape, 0.05),
        "band": rng.choice(list(bands), shape),
    }
    order = rng.permutation(stars * points)
    pq.write_table(pa.table({name: column.ravel()[order] for name, column in columns.items()}), path)


def peak_megabytes(pid: int) -> float:
    """Add up the peak resident memory of a process and its children."""
    try:
        own = next(line for line in Path(f"/proc/{pid}/status").read_text().split("\n") if line.startswith("VmHWM"))
        children = [c for task in Path(f"/proc/{pid}/task").iterdir() for c in (task / "children").read_text().split()]
    except (OSError, StopIteration):
        return 0
    return int(own.split()[1]) / 1024 + sum(peak_megabytes(int(child)) for child in children)


def run(stars: int, workers: int, options: tuple[str, ...], points: int = 60, bands: str = "g") -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a whole run, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        write_survey(source := Path(folder, "survey.parquet"), stars, points, bands)
        command = ["batch", source, "--output", Path(folder, "periods.parquet"), "--workers", str(workers), *options]
        start, peak = time.perf_counter(), 0.0
        with subprocess.Popen([sys.executable, "-m", "astropipspkg", *command], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, peak_megabytes(process.pid))
                time.sleep(0.2)
        assert process.returncode == os.EX_OK
        return time.perf_counter() - start, peak


if __name__ == "__main__":
    one, two = (run(1000, workers, RR_LYRAE)[0] for workers in (1, 2))
    print(f"1000 stars of 60 points: {one:.0f} s on one core, {two:.0f} s on two, ratio {one / two:.2f}", flush=True)
    few, many = (run(stars, 1, (), 800, "ugrizy")[0] for stars in (5, 55))
    print(f"an LSST-like star (800 points, six bands, default range): {(many - few) / 50:.2f} core-seconds", flush=True)
    for stars in (2000, 20_000):
        print(f"{stars} stars: {run(stars, 2, NARROW)[1]:.0f} MB in all processes", flush=True)
