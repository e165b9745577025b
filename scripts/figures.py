"""Make the two pictures of the README from simulated stars. Needs the extra ``[test]``, and chromium."""

import shutil
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import vstack
from playwright.sync_api import sync_playwright
from surveys import ROOT

from astropipspkg import explore, simulate
from astropipspkg._cli import main

BANDS = {"g": (0.2, 1.2), "r": (0.0, 0.85), "i": (-0.05, 0.65)}  # The offset and the amplitude of each.

if __name__ == "__main__":
    main(["demo", "--plot", str(ROOT / "docs" / "demo.png"), "--overwrite"])
    curves = []
    for seed, (band, (offset, gain)) in enumerate(BANDS.items()):
        curve = simulate.from_model(simulate.rrab_shape, 0.5668, n_points=70, days_between=4, snr=12, seed=seed)
        curve["mag"], curve["band"] = (15 + offset + gain * (curve["mag"].value - 15)) * u.mag, band
        curves.append(curve)
    star = vstack(curves)
    star.meta["name"] = "A simulated RR Lyrae star"
    star["mag"][np.array([17, 95])] += 0.45 * u.mag
    explorer = explore(star, minimum_period=0.1, maximum_period=10)
    explorer.exclude([17, 95])
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 815})
        page.goto(explorer.save(Path(folder, "star.html")).as_uri())
        page.screenshot(path=ROOT / "docs" / "explorer.png")
