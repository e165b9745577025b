"""The ``astropips`` command. Its modules import astropy and numba only once a command runs, so help is instant."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from astropipspkg import __version__
from astropipspkg._cli import demo, period


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    parser = argparse.ArgumentParser(prog="astropips", description="Find the periods of variable stars.")
    parser.add_argument("--version", action="version", version=f"astropips {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (period, demo):
        command.add_parser(commands)
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"astropips: warning: {message}", file=sys.stderr)
            options.run(options)
    except (ValueError, OSError) as error:
        print(f"astropips: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0
