import json
import re

import numpy as np
import pytest
from stars import PERIOD, observe

from astropipspkg._cli import main


@pytest.fixture
def star_file(tmp_path):
    np.savetxt(tmp_path / "star.dat", np.transpose(observe()))
    return str(tmp_path / "star.dat")


def test_demo_finds_the_true_period(capsys):
    assert main(["demo"]) == 0
    true, found = re.findall(r"period +([\d.]+)", capsys.readouterr().out)[:2]
    assert float(found) == pytest.approx(float(true), rel=1e-4)


def test_json(star_file, capsys):
    assert main(["period", star_file, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["period"] == pytest.approx(PERIOD, rel=1e-4)


def test_an_error_is_one_line(star_file, capsys):
    assert main(["period", star_file, "--min-period", "2", "--max-period", "1"]) == 1
    assert capsys.readouterr().err.count("\n") == 1


def test_a_real_rr_lyrae_star(real_data, capsys):
    main(["period", str(real_data / "formats/ogle/OGLE-LMC-RRLYR-00001.dat")])
    assert "0.63475" in capsys.readouterr().out
