"""Search and class stars that the population model has not seen, and write the manual's tables of the outcome."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from labelled_stars import CLASS_OF, SURVEYS, survey_stars
from loky import ProcessPoolExecutor
from surveys import data_folder, write_table
from train_population import train, training_stars

from astropipspkg import LikelihoodPeriodogram, set_num_threads
from astropipspkg._model.populations import TEMPERING
from astropipspkg.classification import classify

NAMES = {"catalina_north": "Catalina north", "catalina_south": "Catalina south", "asas_gcvs": "ASAS", "ogle": "OGLE"}
LEFT_OUT = "asas_gcvs"
STARS_PER_TYPE = 20
DRIFT = 1.5  # Cycles across the data, which the rounding of a catalogue's period can cause.
BINS = [0, 0.4, 0.6, 0.8, 0.9, 0.97, 1]


def outcome(job: tuple[str, float, pd.DataFrame, Any]) -> dict[str, Any]:
    """Search one star with no settings, by the default recipe and for the highest peak of Lomb-Scargle."""
    warnings.simplefilter("ignore")
    set_num_threads(1)
    band, period, curve, prior = job
    periodogram = LikelihoodPeriodogram(curve.time.to_numpy(), curve.mag.to_numpy(), curve.mag_err.to_numpy())
    result, span = periodogram.find_period(prior=prior), np.ptp(curve.time)
    frequency = np.arange(1 / result.settings["maximum_period"], 25, 0.1 / span)
    found = np.append(1 / result.candidates["period"], frequency[periodogram.power(frequency).argmax()])
    right = (np.abs(found - 1 / period) * span < DRIFT) & (np.abs(found * period - 1) < 0.1)
    kind = classify(result, band=band if band != "V" else None)
    shares = np.asarray(result.candidates["probability"]) ** len(curve) ** TEMPERING
    return {"right": right[0], "peak": right[-1], "stated": result.probability, "points": len(curve)} | {
        "label": kind.label,
        "sure": kind.probability,
        "untempered": shares / shares.sum(),
        "matches": right[:-1],
    }


def outcomes(data: Path, surveys: list[str], prior: Any = "stars") -> pd.DataFrame:
    """Run the stars that are held out of each survey's training set."""
    stars = pd.DataFrame(
        {"survey": survey, "type": star.type, "class": name, "job": (SURVEYS[survey][0], star.period, curve, prior)}
        for survey in surveys
        for star, name, held_out, curve in survey_stars(data, survey)
        if held_out and name and not getattr(star, "period2", 0) > 0
    )
    stars = stars.groupby(["survey", "type"]).head(STARS_PER_TYPE).reset_index(drop=True)
    with ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        return stars.join(pd.DataFrame(pool.map(outcome, stars.job, chunksize=4)))


def summary(name: str, stars: pd.DataFrame) -> list[object]:
    """Sum up one survey."""
    recall = (stars.label == stars["class"]).groupby(stars["class"]).mean().mean()
    shares = stars.right.mean(), stars.peak.mean(), stars.stated.mean(), stars.right[stars.stated > 0.9].mean(), recall
    return [name, len(stars), *(f"{share:.0%}" for share in shares)]


def by_class(stars: pd.DataFrame) -> Iterator[list[object]]:
    """Give the recovery of each class in each survey, with that of Lomb-Scargle in brackets."""
    for name in dict.fromkeys(CLASS_OF.values()):
        parts = (stars[(stars["class"] == name) & (stars.survey == survey)] for survey in NAMES)
        yield [name, *(f"{one.right.mean():.0%} ({one.peak.mean():.0%})" * (len(one) >= 8) for one in parts)]


def reliability(stars: pd.DataFrame) -> Iterator[list[object]]:
    """Compare the stated probabilities of periods and of classes with the shares that are right."""
    known = stars[stars.label != "unknown"]
    for what, stated, right in (
        ("period", stars.stated, stars.right),
        ("class", known.sure, known.label == known["class"]),
    ):
        for _, own in stated.groupby(pd.cut(stated, BINS), observed=True):
            yield [what, len(own), f"{own.mean():.3f}", f"{right[own.index].mean():.3f}"]


def print_tempering(stars: pd.DataFrame) -> None:
    """Print the log likelihood of the published periods under several exponents. One in twenty is taken to be wrong."""
    for exponent in np.arange(0, 0.3, 0.04):
        shares = [star.untempered**star.points**-exponent for star in stars.itertuples()]
        right = [share[match].sum() / share.sum() for share, match in zip(shares, stars.matches, strict=True)]
        print(f"tempering {exponent:.2f}: {np.log(0.95 * np.array(right) + 0.05 / 10).sum():.1f}")


def main() -> None:
    """Run the shipped model, and then one that is trained without a whole survey."""
    warnings.simplefilter("ignore")
    data, classes = data_folder(__doc__), list(dict.fromkeys(CLASS_OF.values()))
    stars = outcomes(data, list(NAMES))
    print_tempering(stars)
    write_table("sky_classes", ["class", *NAMES.values()], by_class(stars))
    write_table("sky_reliability", ["of", "stars", "mean stated", "share right"], reliability(stars))
    confusion = pd.crosstab(stars["class"], stars.label).reindex(classes, columns=[*classes, "unknown"], fill_value=0)
    rows = ([name, *(count or "" for count in row)] for name, row in confusion.iterrows())
    write_table("sky_confusion", ["published", *confusion.columns], rows)

    blind = train(training_stars(data, [survey for survey in SURVEYS if survey != LEFT_OUT]))
    surveys = [summary(name, stars[stars.survey == survey]) for survey, name in NAMES.items()]
    surveys.append(summary(f"{NAMES[LEFT_OUT]}, trained without it", outcomes(data, [LEFT_OUT], blind)))
    header = ["survey", "stars", "period right", "Lomb-Scargle", "mean stated", "right if sure", "class recall"]
    write_table("sky_surveys", header, surveys)


if __name__ == "__main__":
    main()
