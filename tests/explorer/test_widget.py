"""The widget inside a real JupyterLab, which listens on loopback only."""

import json
import os
import re
import secrets
import subprocess
import sys
import time

import pytest


@pytest.fixture
def notebook(browser, star_file, tmp_path):
    pytest.importorskip("jupyterlab")
    nbformat = pytest.importorskip("nbformat")
    cells = (
        f"from astropipspkg import explore\nview = explore({str(star_file)!r}, minimum_period=0.1)\nview",
        "print(f'Python has {view.result.period:.3f}')\nview.fold(0.75)",
    )
    meta = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells], metadata=meta)
    nbformat.write(book, tmp_path / "star.ipynb")
    homes = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    token = secrets.token_hex()
    options = "--no-browser --allow-root --ip=127.0.0.1 --ServerApp.port=0 --expose-app-in-browser"
    quiet = "--LabApp.extension_manager=readonly --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    command = [sys.executable, "-m", "jupyterlab", *options.split(), *quiet.split()]
    environment = os.environ | homes | {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(tmp_path / "ipython")}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as server:
        try:
            while not (found := [p for p in tmp_path.glob("RUNTIME/jpserver-*.json") if p.stat().st_size]):
                assert server.poll() is None, "JupyterLab did not start"
                time.sleep(0.2)
            yield f"{json.loads(found[0].read_text())['url']}lab/tree/star.ipynb?token={token}"
        finally:
            server.terminate()


def test_the_widget_and_python_follow_each_other(page, notebook, star_file, tmp_path):
    from playwright.sync_api import expect

    def run(cell):
        page.locator(".jp-Cell .cm-content").nth(cell).click()
        page.keyboard.press("Control+Enter")

    def shows(period):
        field = page.get_by_label("Period", exact=True)
        expect(field).to_have_value(re.compile(period), timeout=240_000)

    page.set_default_timeout(240_000)
    page.goto(notebook)
    page.get_by_text("| Idle").wait_for()
    run(0)
    shows(r"^0\.5(699|700)")
    page.get_by_role("button", name="Prewhiten").click()
    shows(r"^0\.213[67]")
    page.get_by_role("button", name="Undo", exact=True).click()
    page.get_by_role("button", name="Double").click()
    shows(r"^1\.1(39|40)")
    run(1)
    page.get_by_text("Python has 1.140 d").wait_for()
    shows(r"^0\.75$")

    (tmp_path / "bad.csv").write_text("no light curve")
    page.locator(".pips input[type=file]").set_input_files(tmp_path / "bad.csv")
    page.locator(".pips-message", has_text="bad.csv").wait_for()
    shows(r"^0\.75$")
    page.locator(".pips input[type=file]").set_input_files(star_file)
    shows(r"^0\.5(699|700)")
