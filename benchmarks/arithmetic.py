"""Compare the arithmetic that ``power`` gets done on one core with that of a large matrix product."""

import math

import numpy as np
from threadpoolctl import threadpool_limits
from timing import FREQUENCY, median_seconds, star

from astropipspkg import LikelihoodPeriodogram, set_num_threads
from astropipspkg._kernels.lanes import WIDTH
from astropipspkg._kernels.tables import _DEGREE, TablePlan, _usable


def operations(t: np.ndarray, nterms: int) -> dict[str, float]:
    """Count the additions and multiplications that each step needs for one frequency."""
    plan = TablePlan(t - t.mean(), np.array([2 * nterms, nterms]), FREQUENCY[0], np.diff(FREQUENCY)[0], FREQUENCY.size)
    size, unknowns = plan._fft_size, 2 * nterms
    transforms = plan.nodes / _usable(size) / FREQUENCY.size
    return {
        "spreading": transforms * t.size * WIDTH * 2 * (_DEGREE + 2),
        "FFTs": transforms * 5 * size * math.log2(size),
        "interpolation": 3 * nterms * WIDTH * 4,
        "solving": 2 * sum((unknowns + 1 - column) * (column + 1) for column in range(unknowns)),
    }


if __name__ == "__main__":
    set_num_threads(1)
    data, matrix = star(600), np.ones((1500, 1500))
    periodogram = LikelihoodPeriodogram(*data, nterms=5)
    with threadpool_limits(1):
        ours, product = median_seconds(lambda: periodogram.power(FREQUENCY), lambda: matrix @ matrix, runs=15)
    counts = operations(data[0], 5)
    rate, limit = sum(counts.values()) * FREQUENCY.size / ours, 2 * len(matrix) ** 3 / product
    print("operations a frequency:", ", ".join(f"{name} {count:.0f}" for name, count in counts.items()))
    print(f"{rate / 1e9:.1f} GFLOP/s, {rate / limit:.0%} of the {limit / 1e9:.0f} GFLOP/s of the matrix product")
