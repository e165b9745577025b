"""Class one result, or a table of parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import QTable

from astropipspkg._modes.prewhitening import prewhiten
from astropipspkg._modes.result import ModesResult
from astropipspkg._results.display import Summarised, format_probability
from astropipspkg._results.fit import LightCurveFit
from astropipspkg._results.period import PeriodResult
from astropipspkg._typing import Floats
from astropipspkg.classification._classifier import UNKNOWN, Classifier, shipped
from astropipspkg.classification._features import (
    TWO_MODES,
    UNITS,
    Stars,
    band_wavelengths,
    column_key,
    read_column,
    read_stars,
    scattered,
    seen_in_i,
    select,
)
from astropipspkg.exceptions import _warn
from astropipspkg.flags import Flag

_DRAWS = 200
_TABLE_DRAWS = 24
_WORST_RATIO_ERROR = 0.08
_PHASES = np.arange(256) / 256
_DOUBTS = {
    Flag.NOT_SIGNIFICANT: "the period is not significant",
    Flag.ECLIPSING: "the curve looks like a binary's",
    Flag.EQUAL_MINIMA: "the curve could be a binary's",
}


@dataclass(frozen=True, eq=False, repr=False)
class Classification(Summarised):
    """The class of a star.

    Attributes
    ----------
    label : str
        The most probable class, or ``"unknown"``.
    reason : str
        Why it is unknown; otherwise empty.
    """

    label: str
    reason: str
    _probabilities: tuple[tuple[str, float], ...]

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each class and of ``"unknown"``, highest first."""
        return dict(self._probabilities)

    @property
    def probability(self) -> float:
        """The probability of `label`."""
        return self.probabilities[self.label]

    def _summary(self) -> list[tuple[str, str]]:
        shares = ", ".join(f"{label} {format_probability(p)}" for label, p in self._probabilities if p >= 0.005)
        return [("class", self.label + f" ({self.reason})" * bool(self.reason)), ("class probabilities", shares)]


def _draw_parameters(fit: LightCurveFit, rng: np.random.Generator) -> Stars:
    """Draw curves from the covariance of a fit, and measure each in magnitudes."""
    # A harmonic too weak to be fitted is missing, unless the data show that it really is weak.
    if fit.r31_err < _WORST_RATIO_ERROR:
        fit = fit._to_order(3) or fit
    model, frame = fit._model, fit._data.frame
    scale = np.sqrt(np.maximum(np.diag(model.covariance), 1e-300))
    changes = scale * rng.multivariate_normal(
        0 * scale, model.covariance / np.outer(scale, scale), _DRAWS, check_valid="ignore", method="eigh"
    )
    curve, gradient = fit._sampled(_PHASES)
    curves, measured = curve + changes @ gradient.T, min(fit.nterms or 3, 3)
    if frame.in_magnitudes:
        curves, has_scale = curves * frame.magnitudes_per_unit, True
    else:
        has_scale = bool(curves.min() > 0)  # Difference fluxes have a shape, but no amplitude in magnitudes.
        curves = -2.5 * np.log10(curves) if has_scale else -curves
    harmonics = np.fft.rfft(curves)[:, 1:4]
    stars = dict.fromkeys(UNITS, np.full(_DRAWS, np.nan)) | {"period": 1 / np.abs(model.frequency + changes[:, 0])}
    if has_scale:
        stars["amplitude"] = np.ptp(curves, axis=1)
    for k in range(2, measured + 1):
        stars[f"r{k}1"] = np.abs(harmonics[:, k - 1] / harmonics[:, 0])
        stars[f"phi{k}1"] = np.angle(harmonics[:, k - 1]) - k * np.angle(harmonics[:, 0])
    return stars


def _second_period(result: PeriodResult) -> float:
    """Look for a second mode in the range of period ratios that radial pulsation gives."""
    frequency = result._solution.peaks[0].frequency
    if result.n_points < 30 or result._settings.template is not None or not 0.2 < 1 / frequency < 0.7:
        return np.nan
    settings = replace(
        result._settings,
        recipe="marginal",
        nterms=None,
        minimum_period=0.7 / frequency,
        maximum_period=1.43 / frequency,
    )
    fit = prewhiten(result._data, [settings], 2, 1e-3, result._solution).fit
    return 1 / fit.sources[fit.modes[1]].frequency if len(fit.modes) > 1 else np.nan


def classify(
    result: PeriodResult | ModesResult | LightCurveFit, *, band: str | None = None, classifier: Classifier | None = None
) -> Classification:
    """Say what kind of pulsating star a result describes.

    The probabilities are averaged over the errors of the fit. Noise, binaries and stars unlike those of the training
    set are ``"unknown"``. The period is taken as right, except that ``"unknown"`` gets the share of its rivals.

    Parameters
    ----------
    result : PeriodResult, ModesResult or LightCurveFit
        In magnitudes or in flux. A `~astropipspkg.PeriodResult` in the range of RR Lyrae stars is searched for a
        second mode. Only a ``PeriodResult`` knows of rival periods and of the signs of a binary.
    band : str, optional
        The band to take from a result with several, or that of a fit that does not name it. Amplitudes and phases
        are corrected to the I band.
    classifier : Classifier, optional
        By default that trained on OGLE-III, with the classes ``RRab``, ``RRc``, ``RRd``, ``DCEP`` (classical
        Cepheids), ``T2CEP``, ``ACEP``, ``DSCT`` and ``Mira``.

    Returns
    -------
    Classification
        The label and the probabilities.
    """
    shipped_model, classifier = classifier is None, classifier or shipped()
    reason, second, sure, fit = "", np.nan, 1.0, result
    if isinstance(result, PeriodResult):
        doubts = _DOUBTS if shipped_model else {Flag.NOT_SIGNIFICANT: _DOUBTS[Flag.NOT_SIGNIFICANT]}
        reason = next((text for flag, text in doubts.items() if flag in result.flags), "")
        fit, sure = result._fit_in(band), result.probability
        second = _second_period(result) if not reason and TWO_MODES in classifier._forests else np.nan
    elif isinstance(result, ModesResult):
        reason = "" if result.modes else "no period is significant"
        fit = result.modes[0] if result.modes else fit
        second = 1 / result.modes[1]._model.frequency if len(result.modes) > 1 else np.nan
    elif not isinstance(result, LightCurveFit):
        raise TypeError(f"classify takes the result of find_period or find_modes; got {type(result).__name__}.")

    labels, shares = (*classifier.classes, UNKNOWN), np.append(np.zeros(len(classifier.classes)), 1)
    if not reason and isinstance(fit, LightCurveFit):
        rng = np.random.default_rng(0)
        stars = _draw_parameters(fit, rng) | {"period2": np.full(_DRAWS, second)}
        own, nanometres = band_wavelengths(fit.band or ""), band_wavelengths(band or fit.band or "")
        if np.isfinite(own[0]) and own[0] != nanometres[0]:
            raise ValueError(f"band is {band!r}, but the fit is in {fit.band!r}. Leave band out.")
        if np.isnan(nanometres[0]):  # An unnamed band could be anything from V to I.
            stars["amplitude"] = seen_in_i(stars, np.minimum(rng.uniform(550, 1000, _DRAWS), 800))["amplitude"]
        shares = (1 - sure) * shares + sure * classifier._probabilities(seen_in_i(stars, nanometres)).mean(axis=0)
    order = np.argsort(-shares, kind="stable")
    if labels[order[0]] == UNKNOWN and not reason:
        reason = "the period is in doubt" if sure < 0.7 else "it is unlike the stars of the training set"
    return Classification(labels[order[0]], reason, tuple((labels[i], float(shares[i])) for i in order))


def classify_table(table: Any, *, band: str | None = None, classifier: Classifier | None = None) -> QTable:
    """Class the stars of a catalogue.

    Parameters
    ----------
    table : Table or DataFrame
        A column ``period``, and any of ``r21``, ``phi21``, ``r31``, ``phi31`` (of a cosine series in magnitudes),
        ``amplitude`` (peak to peak), ``period2`` and ``band``. Bare numbers are days, radians and mag. Masked cells,
        NaN, -99.99 and a ratio of zero are missing values. Errors in columns such as ``r21_err`` are taken into
        account. The names may be in capitals.
    band : str, optional
        The band of all rows, if there is no such column; by default I.
    classifier : Classifier, optional
        As in `classify`.

    Returns
    -------
    QTable
        A row for each star: ``label``, its ``probability``, and that of every class as ``p_RRab``, ...,
        ``p_unknown``.
    """
    classifier, stars = classifier or shipped(), read_stars(table)
    bands = np.atleast_1d(table[key] if (key := column_key(table, "band")) else band or "I").astype(str)
    nanometres = band_wavelengths(bands)
    if strange := sorted(set(bands[np.isnan(nanometres)].tolist()) - {""}):
        _warn(f"The band {strange[0]!r} is not a usual one, and is taken as I.")
    stars, errors = (
        seen_in_i(stars, nanometres),
        {name: read_column(table, f"{name}_err", unit) for name, unit in UNITS.items()},
    )

    shares: Floats = classifier._probabilities(stars)
    uncertain = np.flatnonzero(np.any([errors[name] > 0 for name in UNITS if name != "period"], axis=0))
    if uncertain.size:
        rng, own, spread = np.random.default_rng(0), select(stars, uncertain), select(errors, uncertain)
        shares[uncertain] = (
            sum(classifier._probabilities(scattered(own, spread, rng)) for _ in range(_TABLE_DRAWS)) / _TABLE_DRAWS
        )
    labels = np.array([*classifier.classes, UNKNOWN])
    columns = {f"p_{label}": column for label, column in zip(labels, shares.T, strict=True)}
    return QTable({"label": labels[shares.argmax(axis=1)], "probability": shares.max(axis=1), **columns})
