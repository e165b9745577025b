"""``python -m astropipspkg`` is the ``astropips`` command."""

import sys

from astropipspkg._cli import main

if __name__ == "__main__":
    sys.exit(main())
