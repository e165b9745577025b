import os
from pathlib import Path

import pytest
from astropy.table import Table
from hypothesis import settings

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("ASTROPIPS_TEST_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ASTROPIPS_TEST_DATA to the folder of real light curves")
    return Path(folder)


@pytest.fixture(scope="session")
def survey(real_data):
    """Return a function that lists a survey's stars, each with its photometry."""

    def load(name, band=None):
        stars = Table.read(real_data / name / "stars.csv")
        photometry = Table.read(real_data / name / "photometry.csv.gz", format="ascii.csv")
        groups = (photometry[photometry["band"] == band] if band else photometry).group_by("id").groups
        curves = dict(zip(groups.keys["id"], groups, strict=True))
        return [(star, curves[star["id"]]) for star in stars if star["id"] in curves]

    return load
