"""The evidence of a Fourier series at many trial frequencies under one noise, sixteen frequencies at a time."""

import numpy as np

from astropipspkg._kernels.compiling import kernel
from astropipspkg._kernels.lanes import WIDTH, cos_sin, load, splat, store
from astropipspkg._typing import Floats, Integers


@kernel
def harmonic_moments(
    t: Floats,
    frequency: Floats,
    harmonics: int,
    others: Floats,
    d: Floats,
    w: Floats,
    observed: Integers,
    partner: Integers,
    diagonal: Floats,
    coupling: Floats,
) -> Floats:
    """Return ``X' C^-1 [others X]`` for the cosines and sines ``X`` at each frequency (last axis).

    ``others`` are whitened already, and ``frequency`` is padded to whole vectors. The arguments from ``d`` on are the
    factors of ``C``, as in `astropipspkg._kernels.kalman`.
    """
    count, known, row = 2 * harmonics, others.shape[1], partner.size * WIDTH
    size = known + count
    moments, columns = np.zeros((count, size, frequency.size)), np.empty(size * WIDTH)
    for group in range(0, frequency.size, WIDTH):
        state = np.zeros(count * row)
        for i in range(t.size):
            for m in range(known):
                store(columns, m * WIDTH, splat(others[i, m]))
            cos1, sin1 = cos_sin(load(frequency, group) * t[i])
            cosine, sine = cos1, sin1
            for m in range(known, size, 2):
                store(columns, m * WIDTH, cosine)
                store(columns, (m + 1) * WIDTH, sine)
                cosine, sine = cosine * cos1 - sine * sin1, sine * cos1 + cosine * sin1
            inverse_width = 1 / np.sqrt(d[i])
            for m in range(count):
                innovation = load(columns, (known + m) * WIDTH)
                for a in observed:
                    b = partner[a]
                    x, y = load(state, m * row + a * WIDTH), load(state, m * row + b * WIDTH)
                    moved = x * diagonal[a, i] + y * coupling[a, i]
                    store(state, m * row + b * WIDTH, y * diagonal[b, i] + x * coupling[b, i])
                    store(state, m * row + a * WIDTH, moved)
                    innovation -= moved
                for a in range(partner.size):
                    store(state, m * row + a * WIDTH, load(state, m * row + a * WIDTH) + innovation * w[i, a])
                innovation *= inverse_width
                store(columns, (known + m) * WIDTH, innovation)
                for n in range(known + m + 1):
                    at = (m * size + n) * frequency.size + group
                    store(moments, at, load(moments, at) + innovation * load(columns, n * WIDTH))
    return moments
