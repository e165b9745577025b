"""The plain, exact periodogram that every fast path is tested against."""

import numpy as np


def exact_power(t, y, dy, frequency, nterms, baseline=None):
    """One least-squares fit a frequency. The baseline is a constant unless its columns are given."""
    baseline = np.ones((t.size, 1)) if baseline is None else baseline
    t, scaled = t - t.mean(), y / dy

    def chi2(columns):
        design = np.column_stack(columns) / dy[:, None]
        return np.sum((scaled - design @ np.linalg.lstsq(design, scaled, rcond=1e-9)[0]) ** 2)

    def waves(f):
        return [wave(2 * np.pi * k * f * t) for k in range(1, nterms + 1) for wave in (np.sin, np.cos)]

    return 1 - np.array([chi2([baseline, *waves(f)]) for f in frequency]) / chi2([baseline])
