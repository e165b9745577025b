import shutil

import numpy as np
import pytest
from astropy.table import Table


def write_star(path, signal=1.0, seed=0, name=None):
    """Two periods, and one wild point in row 7."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(59000, 59300, 300))
    angles = 2 * np.pi * t[:, None] / [0.57, 0.2137]
    mag = (np.sin(angles) + 0.4 * np.sin(2 * angles)) @ [0.3, 0.05]
    mag = 15 + rng.normal(signal * mag, 0.02)
    mag[7] += 0.9 * signal
    table = Table({"hmjd": t, "mag": mag, "mag_err": np.full(t.size, 0.02)})
    if name:
        table["name"] = name
    table.write(path)
    return path


@pytest.fixture(scope="session")
def hostile_name():
    return "</script><b id=injected>'''\"); raise SystemExit("


@pytest.fixture(scope="session")
def star_file(tmp_path_factory, hostile_name):
    return write_star(tmp_path_factory.mktemp("star") / "it's a star.csv", name=hostile_name)


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    for seed, (name, signal) in enumerate({"clear": 1, "noise": 0, "=plain": 0.5}.items()):
        write_star(folder / f"{name}.csv", signal, seed)
    return folder


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("install chromium to test the explorer in a browser")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A tab that can reach only this machine, and in which no script may fail."""
    context, faults = browser.new_context(viewport={"width": 1360, "height": 1000}), []
    context.route(lambda url: url.startswith("http") and "//127.0.0.1:" not in url, lambda route: route.abort())
    tab = context.new_page()
    tab.on("pageerror", lambda error: tab.url.startswith("file") and faults.append(error))
    yield tab
    context.close()
    assert not faults
