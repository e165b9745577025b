"""``astropips period``."""

import argparse
import json
from typing import Any


def add_parser(commands: Any) -> None:
    """Declare the command."""
    parser = commands.add_parser("period", help="find the period of a light curve")
    parser.add_argument("file", help="columns of time (days), magnitude and error")
    parser.add_argument("--min-period", type=float, metavar="DAYS")
    parser.add_argument("--max-period", type=float, metavar="DAYS")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    """Read the file, and print its period."""
    import numpy as np

    from astropipspkg import LikelihoodPeriodogram
    from astropipspkg._display import as_text

    columns = np.loadtxt(options.file, usecols=(0, 1, 2), unpack=True, ndmin=2)
    result = LikelihoodPeriodogram(*columns).find_period(
        minimum_period=options.min_period, maximum_period=options.max_period
    )
    names = ("period", "period_err", "probability", "false_alarm_probability", "z_score", "sde", "flags")
    print(json.dumps({name: getattr(result, name) for name in names}) if options.json else as_text(result._summary()))
