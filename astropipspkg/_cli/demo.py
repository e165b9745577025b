"""``astropips demo``."""

import argparse
from typing import Any

_TRUE_PERIOD = 0.5668


def add_parser(commands: Any) -> None:
    """Declare the command."""
    commands.add_parser("demo", help="find the period of a simulated RR Lyrae star").set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    """Simulate a star, and print its period beside the true one."""
    from astropipspkg import LikelihoodPeriodogram, simulate
    from astropipspkg._display import as_text

    star = simulate.from_model(simulate.rrab_shape, _TRUE_PERIOD, n_points=80, days_between=3, snr=8, seed=1)
    result = LikelihoodPeriodogram.from_timeseries(star, "mag", "mag_err").find_period()
    print(f"A simulated RR Lyrae star, observed {len(star)} times.")
    print(as_text([("true period", f"{_TRUE_PERIOD} d"), *result._summary()]))
