"""Several light curves of one star, made one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.timeseries import TimeSeries

from astropipspkg._data.brightness import in_magnitudes, plain_columns
from astropipspkg._data.columns import signal_columns
from astropipspkg._data.times import common_time_system, concatenate, position_of
from astropipspkg._typing import Floats
from astropipspkg.exceptions import _warn
from astropipspkg.io._stars import arcseconds

_SAME_STAR_ARCSEC = 30
# Files of these formats have each their own zero point; those of the other surveys share one.
_UNCALIBRATED = {None, "generic", "vstar", "astroimagej", "muniwin", "exoplanet_archive"}
_UNCALIBRATED |= {"kepler", "qlp", "tglc", "eleanor", "k2sff", "k2sc", "cdips"}


def _instruments(lightcurves: Sequence[TimeSeries]) -> np.ndarray:
    labels = []
    for number, curve in enumerate(lightcurves, 1):
        format = curve.meta.get("format")
        own = f"{number}: {curve.meta.get('file', 'table')}" if format in _UNCALIBRATED else format
        labels.append(
            np.asarray(curve["instrument"], str) if "instrument" in curve.colnames else np.full(len(curve), own)
        )
    return np.concatenate(labels)


def _levels(days: Floats, values: Floats, own: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Return the median of two sets of points, over the time that both cover if there is enough of it."""
    both = (days >= max(days[own].min(), days[reference].min())) & (days <= min(days[own].max(), days[reference].max()))
    if min(np.sum(both & own), np.sum(both & reference)) >= 20:
        own, reference = own & both, reference & both
    return float(np.nanmedian(values[own])), float(np.nanmedian(values[reference]))


def join_lightcurves(lightcurves: Sequence[TimeSeries], *, coordinates: Any = None, offsets: bool = True) -> TimeSeries:
    """Join light curves of one star, on one time system and with an offset for each instrument.

    Each survey is one instrument; so is each file of Kepler, TESS or an unknown origin. In each band the instruments
    are brought to the median of the one with the most points, and `~astropipspkg.find_period` then refines the
    offsets in its fit. If magnitudes and fluxes are mixed, all become magnitudes.

    Parameters
    ----------
    lightcurves : list of TimeSeries
        As `~astropipspkg.read_lightcurve` gives them.
    coordinates : SkyCoord, optional
        The star's position, to convert mixed time systems to BJD (TDB). By default the files' own, if any.
    offsets : bool, optional
        Set False if the files share one calibration, above all if each covers less than a cycle.

    Returns
    -------
    TimeSeries
        With a column ``instrument`` and ``meta["offsets"]``: by instrument and band, what was added to the
        magnitudes or, for fluxes that stay above zero, the factor that they were multiplied by.

    Examples
    --------
    >>> from astropipspkg import io, simulate
    >>> star = simulate.from_model(simulate.rrab_shape, 0.5668, snr=20, seed=1)
    >>> len(io.join_lightcurves([star[:20], star[20:]]))
    50
    """
    if not lightcurves:
        raise ValueError("There is nothing to join: the list of light curves is empty.")
    if len(lightcurves) == 1:
        return lightcurves[0]
    places = np.array([[c.meta["ra"], c.meta["dec"]] for c in lightcurves if "ra" in c.meta and "dec" in c.meta])
    if len(places) and (apart := arcseconds(places, places[0]).max()) > _SAME_STAR_ARCSEC:
        raise ValueError(f"These are different stars, {apart:.0f} arcseconds apart. Read each by itself.")
    names = sorted({str(curve.meta["name"]) for curve in lightcurves if "name" in curve.meta})
    if len(places) < len(lightcurves) and len({"".join(name.upper().split()) for name in names}) > 1:
        _warn(f"The files name different stars ({', '.join(names)}); they are joined as one.")

    kinds = {signal_columns(curve)[0] for curve in lightcurves}
    if "velocity" in kinds and len(kinds) > 1:
        raise ValueError("Radial velocities cannot be joined with brightnesses. Read each kind by itself.")
    name = kinds.pop() if len(kinds) == 1 else "mag"
    curves = [in_magnitudes(curve) if name not in curve.colnames else curve for curve in lightcurves]
    position = coordinates if coordinates is not None else next(filter(None, map(position_of, curves)), None)
    times, reference = common_time_system(
        [c.time for c in curves], [c.meta.get("time_reference") for c in curves], position
    )
    time = concatenate(times)

    unit = plain_columns(curves[0], name)[2]
    values, errors = (np.concatenate([plain_columns(curve, name, unit)[i] for curve in curves]) for i in (0, 1))
    named = any("band" in curve.colnames for curve in curves)
    bands = np.concatenate(
        [np.asarray(c["band"], str) if "band" in c.colnames else np.full(len(c), "unknown") for c in curves]
    )
    instruments = _instruments(curves)
    if name == "velocity":  # The band is the instrument, whose offset every fit has.
        bands, named, offsets = np.where(bands == "unknown", instruments, bands), True, False

    _, order = np.unique(
        np.column_stack([time.jd, values, np.unique(bands, return_inverse=True)[1]]), axis=0, return_index=True
    )
    left_out = sum((Counter(curve.meta.get("left_out", {})) for curve in curves), Counter())
    if repeated := len(time) - order.size:
        left_out["repeated"] += repeated
        _warn(f"Left out {repeated} rows that stand in more than one file.")
    time, values, errors, bands, instruments = (
        time[order],
        values[order],
        errors[order],
        bands[order],
        instruments[order],
    )

    applied: dict[str, dict[str, float]] = {}
    for band in np.unique(bands).tolist() if offsets else []:
        (main, _), *others = Counter(instruments[bands == band].tolist()).most_common()
        scalable = name == "flux" and np.nanquantile(values[bands == band], 0.1) > 0
        for instrument, _ in others:
            rows = (bands == band) & (instruments == instrument)
            level, target = _levels(time.jd, values, rows, (bands == band) & (instruments == main))
            change = applied.setdefault(instrument, {})[band] = target / level if scalable else target - level
            values[rows] = values[rows] * change if scalable else values[rows] + change
            errors[rows] *= change if scalable else 1

    data = {name: values << unit, f"{name}_err": errors << unit} | ({"band": bands} if named else {})
    meta = {key: curve.meta[key] for curve in reversed(curves) for key in ("name", "ra", "dec") if key in curve.meta}
    meta |= {
        "time_reference": reference,
        "mag_system": {band: s for curve in reversed(curves) for band, s in curve.meta.get("mag_system", {}).items()},
        "left_out": dict(left_out),
        "estimated_errors": sum(curve.meta.get("estimated_errors", 0) for curve in curves),
        "time_rounding": max(curve.meta.get("time_rounding", 0) for curve in curves),
        "offsets": applied,
    }
    return TimeSeries(time=time, data=data | ({"instrument": instruments} if offsets else {}), meta=meta)
