"""``astropips time-frequency``."""

import argparse
from typing import Any

from astropipspkg._cli._options import add_output, add_reading, given, new_command

_EXAMPLES = """
    mira.csv --plot map.png
    star.dat --min-period 0.3 --max-period 0.31 --cycles 300 --output ridge.ecsv
"""


def add_parser(commands: Any) -> None:
    """Declare the command."""
    parser = new_command(commands, "time-frequency", "map how a star's period and amplitude change", _EXAMPLES, run)
    group = parser.add_argument_group("map", "By default it surrounds the star's main cycle.")
    group.add_argument("--min-period", dest="minimum_period", type=float, metavar="DAYS")
    group.add_argument("--max-period", dest="maximum_period", type=float, metavar="DAYS")
    group.add_argument("--cycles", type=float, metavar="N", help="the standard deviation of the window")
    group.add_argument("--n-times", type=int, metavar="N", help="the number of windows; default: 100")
    add_output(parser)
    add_reading(parser)


def run(options: argparse.Namespace) -> None:
    """Read the files, and report the ridge."""
    from astropipspkg import time_frequency
    from astropipspkg._cli._report import busy, data_rows, read, report
    from astropipspkg._results.catalogue import file_meta

    lightcurve, keywords = read(options), given(options, "minimum_period", "maximum_period", "cycles", "n_times")
    with busy("Mapping"):
        result = time_frequency(lightcurve, **keywords)
    ridge = result.ridge
    ridge.meta = file_meta("ridge", settings=keywords | {"cycles": result.cycles}, **ridge.meta)
    record = {"cycles": result.cycles, "time_system": ridge.meta["time_system"], "ridge": ridge}
    report(options, data_rows(lightcurve) + result._summary(), lambda: record, lambda: ridge, result.plot)
