"""Train the population model that the package ships. The stars that validate it are left out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from labelled_stars import ECLIPSING, PULSATING, SURVEYS, simulated_binaries, simulated_rotators, survey_stars
from surveys import ROOT, data_folder

from astropipspkg.populations import Population

CREDIT = (
    "Types and periods from the Catalina surveys (Drake et al. 2014, ApJS 213, 9; 2017, MNRAS 469, 3688), the GCVS "
    "(Samus et al. 2017) with ASAS photometry (Pojmanski 2002, AcA 52, 397), and the OGLE-III Catalog of Variable "
    "Stars (Soszynski et al. 2008, 2009; Poleski et al. 2010)."
)
SIMULATED_STARS = 200  # Of each kind.
# Classes with few light curves also learn from so many rows of the OGLE catalogue, if it has them.
CATALOGUE_ROWS = {"DCEP": 500, "T2CEP": 400, "ACEP": 100}


def catalogue_rows(data: Path) -> Iterator[dict[str, Any]]:
    """Yield the Fourier parameters of Cepheids that have no light curve here."""
    catalogue = pd.read_csv(data / "catalogs" / "ogle3.csv.gz")
    for name, count in CATALOGUE_ROWS.items():
        rows = catalogue[catalogue.type == name].sample(frac=1, random_state=0).head(count)
        yield from rows[["type", "period", "amplitude", "r21", "phi21", "r31", "phi31"]].to_dict("records")


def training_stars(data: Path, surveys: Iterable[str] = SURVEYS) -> list[tuple[dict[str, Any], Any]]:
    """List the row and the light curve of each star to learn from."""
    stars = [
        ({"type": name, "period": star.period}, curve)
        for survey in surveys
        for star, name, held_out, curve in survey_stars(data, survey)
        if name and not held_out
    ]
    rng = np.random.default_rng(0)
    stars += [({"type": "EA", "period": period}, curve) for period, curve in simulated_binaries(SIMULATED_STARS, rng)]
    stars += [({"type": "ROT", **row}, None) for row in simulated_rotators(SIMULATED_STARS, rng)]
    return stars + [(row, None) for row in catalogue_rows(data)]


def train(stars: list[tuple[dict[str, Any], Any]]) -> Population:
    """Learn a population from those."""
    rows, curves = zip(*stars, strict=True)
    # Catalogue rows fill in the shapes of rare classes, and must not make those common.
    counts = Counter(row["type"] for row, curve in stars if curve is not None)
    weights = {name: count**0.5 for name, count in counts.items()}
    return Population.train(
        pd.DataFrame(rows), curves, pulsating=PULSATING, eclipsing=ECLIPSING, weights=weights, credit=CREDIT
    )


def main() -> None:
    """Train, and write the model into the package."""
    population = train(training_stars(data_folder(__doc__)))
    population.save(ROOT / "astropipspkg" / "_model" / "stars.npz", overwrite=True)
    print(population)


if __name__ == "__main__":
    main()
