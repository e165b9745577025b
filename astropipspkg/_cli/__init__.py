"""The ``astropips`` command. Its modules import astropy and numba only once a command runs, so help is instant."""

import argparse
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from astropipspkg import __version__
from astropipspkg._cli import (
    batch,
    binary,
    classify,
    demo,
    explore,
    fold,
    inspect,
    modes,
    oc,
    period,
    temperature,
    time_frequency,
    transits,
    vsx,
)

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_EXAMPLES = """examples:
  astropips demo
  astropips period star.dat --plot star.png
  astropips period --help"""

# Keywords that the library's messages name, outside quotes, and the options that stand for them here.
_KEYWORD = re.compile(
    r"""(?<![\w'"/.-])(m(?:in|ax)imum_period|(?:time|value|error|band|id|nested)_column|time_format|time_scale|y_kind|keep_bad|period_change|n_times"""
    r"""|stellar_density|limb_darkening|max_planets"""
    r"""|(?<=with )(?:star|kind|system|overwrite)(?=\.))(?![\w'"/])"""
)


def _say(kind: str, message: Any) -> None:
    """Print one line on standard error."""
    text = _KEYWORD.sub(
        lambda word: "--" + word[0].replace("imum", "").replace("_", "-"), " ".join(str(message).split())
    )
    printable = "".join(character if character.isprintable() else "?" for character in text)
    print("\r\033[K" * sys.stderr.isatty() + f"astropips: {kind}: {printable}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}. See '{self.prog} --help'.")
        sys.exit(2)


def command() -> int:
    """Run as a program. Imports make many objects and no garbage, so collecting it then only costs time."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        return main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    parser = _Parser(
        prog="astropips",
        description="Find the periods of variable stars.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"astropips {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    analyses = period, explore, fold, modes, binary, transits, time_frequency, classify, vsx, oc, temperature
    for command in (*analyses, batch, inspect, demo):
        command.add_parser(commands)
    options = parser.parse_args(arguments)

    try:
        from astropy.utils import iers

        from astropipspkg.exceptions import AstropipsWarning

        with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
            warnings.simplefilter("always", AstropipsWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options.run(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("error", "Interrupted." + " Run the same command to resume." * (options.run is batch.run))
        return 130
    except MemoryError:
        _say("error", "Out of memory. Narrow the range of periods, or use fewer workers; a batch resumes if run again.")
        return 1
    except Exception as error:
        if os.environ.get("ASTROPIPS_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename:
            _say("error", f"{error.filename}: {error.strerror}.")
        elif isinstance(error, ValueError | OSError | ImportError):
            _say("error", error)
        else:
            _say("error", f"Unexpected {error!r}. Set ASTROPIPS_TRACEBACK=1 to see where, and please report it.")
        return 1
    return 0
