"""Scans with fast stand-ins for a template: a Fourier series, and boxes."""

import numpy as np

from astropipspkg._kernels.boxes import box_scan
from astropipspkg._kernels.sums import RegularGrid
from astropipspkg._model.curve import Curve
from astropipspkg._model.evidence import Fit
from astropipspkg._search.peaks import highest_peaks
from astropipspkg._search.propose import Peaks, harmonic_scan, whitened_scan
from astropipspkg._search.settings import Settings
from astropipspkg._typing import Floats
from astropipspkg.templates import Template

_NARROW = 0.15
_MOST_FITS = 24
_CLIP = 4.0  # In standard deviations, which Gaussian noise seldom passes.


def _box_grids(curve: Curve, settings: Settings, template: Template) -> list[tuple[RegularGrid, float]]:
    """Lay out each octave finely enough for its narrowest box, which must be able to hold a few points."""
    low, high = settings.frequency_limits
    edges, grids = np.geomspace(low, high, 2 + int(np.log2(high / low))), []
    for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        narrowest = min(max(template.narrowest(1 / start), 3 / curve.t.size), _NARROW)
        steps = max(int((end - start) * curve.timespan * settings.samples_per_peak / 4 / narrowest), 2)
        grids.append((RegularGrid(start, (end - start) / steps, steps + 1), narrowest))
    settings.require_affordable(sum(grid.size for grid, _ in grids), curve.timespan)
    return grids


def _box_peaks(curve: Curve, values: Floats, settings: Settings, template: Template) -> Peaks:
    """Return the frequencies of the best boxes, and roughly their log likelihoods."""
    # Clipping keeps one deep point from outweighing many.
    reach = max(6 * np.median(np.abs(values)), np.sort(np.abs(values))[-min(6, values.size)])
    values, found = np.clip(values, -reach, reach), []
    for grid, narrowest in _box_grids(curve, settings, template):
        score = box_scan(curve.t, values, curve.weights, grid, narrowest, not template._only_dims)
        places = highest_peaks(score, _MOST_FITS, 0.1 / curve.timespan / grid.step)
        found.append([grid[places], -0.5 * curve.freedom * np.log1p(-np.minimum(score[places], 0.999))])
    return Peaks(*np.concatenate(found, axis=1))


def filtered(curve: Curve, null: Fit) -> Floats:
    """Return the values less their correlated noise. Outliers are clipped but kept, since they may be the signal."""
    white = null.noise.ordinary_variance(curve)
    reach = _CLIP * np.sqrt(null.scale * white)
    return np.clip(null.solved * white * null.noise.inflation, -reach, reach)


def starting_frequencies(curve: Curve, settings: Settings, template: Template, null: Fit | None = None) -> list[float]:
    """List the peaks that are worth a fit, with half and twice the best: in white noise, or in that of ``null``."""
    scans, chosen = [], list[float]()
    if not template._only_dims:
        scans.append(whitened_scan(curve, settings, null, True) if null else harmonic_scan(curve, settings, True))
    if template.narrowest(settings.maximum_period) < _NARROW:
        values = filtered(curve, null) if null else curve.off_baseline(curve.y)
        scans.append(_box_peaks(curve, values, settings, template))
    for scan in scans:
        order = np.argsort(-scan.score, kind="stable")[: max(min(settings.n_peaks, _MOST_FITS) // len(scans), 1)]
        best, count = scan.frequency[order[0]], max(3, np.sum(scan.score > 0.7 * scan.score.max() - 4))
        chosen += [*scan.frequency[order[:count]], best / 2, 2 * best]
    low, high = settings.frequency_limits
    return [float(frequency) for frequency in dict.fromkeys(chosen) if low <= frequency <= high]
