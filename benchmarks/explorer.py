"""Time the explorer's page in Chromium, with 20,000 points and a million frequencies. Needs the extra ``[test]``."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from timing import star

from astropipspkg import explore

# A step has been drawn when the frame after it begins.
DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
REFOLD = f"""async (key) => {{
    const start = performance.now();
    document.querySelector(".pips-fold").dispatchEvent(new KeyboardEvent("keydown", {{ key, bubbles: true }}));
    await {DRAWN};
    return performance.now() - start;
}}"""

if __name__ == "__main__":
    explorer = explore(*star(20_000), minimum_period=0.024)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = explorer.save(Path(folder, "star.html"))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        first = page.evaluate(f"async () => {{ await {DRAWN}; return performance.now(); }}")
        refold = np.median([page.evaluate(REFOLD, key) for key in "dh" * 8])
        print(f"{len(explorer.search_result.periodogram):,} frequencies, {path.stat().st_size / 1e6:.1f} MB")
        print(f"first draw {first:.0f} ms, refold {refold:.0f} ms")
