"""``astropips demo``."""

import argparse
from pathlib import Path
from typing import Any

from astropipspkg._cli._options import new_command

_TRUE_PERIOD = 0.5668


def add_parser(commands: Any) -> None:
    """Declare the command."""
    parser = new_command(commands, "demo", "find the period of a simulated RR Lyrae star", "--plot demo.pdf", run)
    parser.add_argument("--plot", metavar="FILE", help="where to write the figure; default: astropips-demo.png")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def run(options: argparse.Namespace) -> None:
    """Simulate a star, print its period beside the true one, and plot it."""
    from astropipspkg import find_period, simulate
    from astropipspkg._cli._report import busy, check_outputs, save_figure
    from astropipspkg._results.display import as_text

    check_outputs(options)
    star = simulate.from_model(
        simulate.rrab_shape, _TRUE_PERIOD, n_points=80, days_between=3, window_ratio=3, snr=8, seed=1
    )
    with busy("Searching"):
        result = find_period(star)
    print(f"A simulated RR Lyrae star, observed {len(star)} times.")
    print(as_text([("true period", f"{_TRUE_PERIOD} d"), *result._summary()]))
    path = options.plot or "astropips-demo.png"
    if Path(path).exists() and not options.overwrite:
        print(f"{path} exists, and was left as it is.")
    else:
        save_figure(lambda: result.plot(title="A simulated RR Lyrae star"), path)
        print(f"The figure is in {path}.")
