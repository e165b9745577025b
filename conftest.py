"""What the tests, and the examples in the docstrings and the manual, share."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

# Tests run in a process for each core, so each keeps to one thread of linear algebra.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def tidy(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    """Let an example write its files into a folder of its own, and close every figure."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(Path(request.getfixturevalue("tmp_path")))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
