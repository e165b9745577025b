"""Many sinusoids at many times."""

import numpy as np

from astropipspkg._kernels.compiling import kernel
from astropipspkg._kernels.lanes import WIDTH, cos_sin, load, padded, store
from astropipspkg._typing import Floats


@kernel
def _fill(t: Floats, frequencies: Floats, rows: Floats) -> None:
    for i in range(frequencies.size):
        for j in range(0, t.size, WIDTH):
            cosine, sine = cos_sin(load(t, j) * frequencies[i])
            store(rows, 2 * i * t.size + j, cosine)
            store(rows, (2 * i + 1) * t.size + j, sine)


def wave_rows(t: Floats, frequencies: Floats) -> Floats:
    """Return a row for the cosine and one for the sine at each frequency in turn."""
    times = np.zeros(padded(t.size))
    times[: t.size] = t
    rows = np.empty((2 * frequencies.size, times.size))
    _fill(times, np.array(frequencies, float), rows)
    return rows[:, : t.size]
