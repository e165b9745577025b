"""``python -m astropipspkg`` is the ``astropips`` command."""

import sys

from astropipspkg._cli import command

if __name__ == "__main__":
    sys.exit(command())
