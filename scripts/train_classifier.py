"""Train the shipped classifier on the OGLE-III Catalog of Variable Stars, and write the manual's tables of it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import StratifiedKFold
from surveys import ROOT, data_folder, write_table

from astropipspkg.classification import Classifier, classify_table

PAPER_CLASSES = ["RRab", "RRc", "DCEP", "T2CEP"]
PAPER_COLUMNS = ["period", "r21", "r31", "phi21", "phi31"]


def read_catalogue(path: Path) -> Table:
    """Read a catalogue, with NaN for its empty cells."""
    table = Table.read(path, format="ascii.csv")
    numbers = [name for name in (*PAPER_COLUMNS, "amplitude", "period2") if name in table.colnames]
    return Table({"type": table["type"]} | {name: np.ma.filled(table[name].astype(float), np.nan) for name in numbers})


def read_ogle(data: Path) -> Table:
    """Join the catalogue and the Large Magellanic Cloud's type II and anomalous Cepheids."""
    extra = read_catalogue(data / "ogle" / "stars.csv")
    stars = vstack(
        [read_catalogue(data / "catalogs" / "ogle3.csv.gz"), extra[np.isin(extra["type"], ["T2CEP", "ACEP"])]]
    )
    stars["r21"][stars["type"] == "DSCT"] = np.nan  # Their R21 runs past one: the column holds something else.
    stars["period2"][stars["type"] == "Mira"] = np.nan  # Those are secondary peaks, not modes.
    return stars


def paper_sample(stars: Table) -> np.ndarray:
    """Mark the stars of the paper's classes that have all its parameters."""
    return np.isin(stars["type"], PAPER_CLASSES) & np.isfinite([stars[name] for name in PAPER_COLUMNS]).all(axis=0)


def scores(true: np.ndarray, found: np.ndarray) -> list[str]:
    """Give the accuracy over all stars, and in each of the paper's classes."""
    each = [f"{np.mean(found[true == kind] == kind):.1%}" if kind in true else "" for kind in PAPER_CLASSES]
    return [f"{np.mean(found == true):.1%}", *each]


def confusion(name: str, true: np.ndarray, found: np.ndarray, labels: list[str]) -> None:
    """Write how many stars of each class got each label."""
    rows = ([kind, *(np.sum(found[true == kind] == label) for label in labels)] for kind in labels if kind in true)
    write_table(name, ["true class", *labels], rows)


def paper_experiment(ogle: Table, gaia: Table) -> Iterator[list[object]]:
    """Train on up to 900 stars a class, but at most half of one, and test on the rest."""
    rng, (x, gaia_x) = (
        np.random.default_rng(0),
        (np.column_stack([t[name] for name in PAPER_COLUMNS]) for t in (ogle, gaia)),
    )
    members = (rng.permutation(np.flatnonzero(ogle["type"] == kind)) for kind in PAPER_CLASSES)
    training = np.isin(np.arange(len(ogle)), np.concatenate([rows[: min(900, rows.size // 2)] for rows in members]))
    forest = RandomForestClassifier(100, max_depth=10, random_state=0).fit(x[training], ogle["type"][training])
    yield ["paper's forest, OGLE", *scores(ogle["type"][~training], forest.predict(x[~training]))]
    yield ["paper's forest, Gaia", *scores(gaia["type"], forest.predict(gaia_x))]


def main() -> None:
    """Train on everything, and measure by five-fold cross-validation and on Gaia."""
    data = data_folder(__doc__)
    ogle, gaia = read_ogle(data), read_catalogue(data / "catalogs" / "gaia.csv.gz")
    model = Classifier.train(ogle)
    model.save(ROOT / "astropipspkg" / "classification" / "ogle.npz", overwrite=True)

    whole, bare = (np.empty(len(ogle), object) for _ in range(2))
    for training, held in StratifiedKFold(5, shuffle=True, random_state=0).split(ogle["period"], ogle["type"]):
        fold = Classifier.train(ogle[training])
        whole[held] = classify_table(ogle[held], classifier=fold)["label"]
        bare[held] = classify_table(ogle[PAPER_COLUMNS][held], classifier=fold)["label"]
    own, complete = paper_sample(ogle), gaia[paper_sample(gaia)]
    on_gaia = {band: classify_table(complete, band=band, classifier=model)["label"] for band in "IG"}
    rows = [
        *paper_experiment(ogle[own], complete),
        ["ours, OGLE", *scores(ogle["type"][own], bare[own])],
        ["ours, OGLE, with amplitudes", *scores(ogle["type"][own], whole[own])],
        ["ours, Gaia", *scores(complete["type"], on_gaia["I"])],
        ["ours, Gaia, told the band", *scores(complete["type"], on_gaia["G"])],
    ]
    labels = [*model.classes, "unknown"]
    write_table("classes", ["model and stars", "all", *PAPER_CLASSES], rows)
    confusion("confusion_ogle", ogle["type"], whole, labels)
    confusion("confusion_gaia", gaia["type"], classify_table(gaia, band="G", classifier=model)["label"], labels)


if __name__ == "__main__":
    main()
