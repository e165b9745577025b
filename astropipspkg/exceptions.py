"""Warning classes, for use with `warnings.filterwarnings`."""

import functools
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["AstropipsWarning", "DataWarning", "ResultWarning"]


class AstropipsWarning(AstropyUserWarning):
    """The base of all our warnings."""


class DataWarning(AstropipsWarning):
    """Part of the input was left out, or something about it had to be assumed."""


class ResultWarning(AstropipsWarning):
    """A result is less precise or less certain than it looks."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def _collected() -> Iterator[list[str]]:
    """Gather our warnings in place of showing them. Unlike `warnings.catch_warnings`, this is safe among threads."""
    token = _collector.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collector.reset(token)


def _warn(message: str, category: type[AstropipsWarning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    # A cached property puts a frame of functools between two of ours.
    ours, frame, level = (os.path.dirname(__file__) + os.sep, functools.__file__), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
