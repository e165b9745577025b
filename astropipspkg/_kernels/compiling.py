"""Compile a kernel when it is first called, keep it on disk, and load it from there quickly.

Numba's cache watches only the file of each kernel. After editing one that others inline, delete the ``*.nbi`` files.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from astropipspkg import _is_command

_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError

inlined = numba.njit(inline="always", error_model="numpy")


@cache
def _announce() -> None:
    """Say, once, why a person is kept waiting. Scripts and workers stay silent."""
    if _is_command or hasattr(sys, "ps1") or "ipykernel" in sys.modules:
        print("astropips: compiling for this machine; that is done only once.", file=sys.stderr, flush=True)


def _loader(store: Any) -> Callable[..., Any]:
    """Load without numba's import of everything that it can compile, which takes a third of a second."""
    thorough = store.load_overload

    def load(signature: Any, context: Any) -> Any:
        with suppress(*_CACHE_FAULTS):
            try:
                numba.core.runtime.rtsys.initialize(context)
                found = store._load_overload(signature, context)
            except (AttributeError, TypeError):  # These names are numba's own, and may change.
                found = thorough(signature, context)
            if found is not None:
                return found
        _announce()
        return None

    return load


def _saver(store: Any) -> Callable[..., None]:
    save = store.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            save(*arguments)

    return save_if_possible


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that releases the GIL. A cache that is full, unwritable or damaged costs only time."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**options)(function)
    if hasattr(store := getattr(compiled, "_cache", None), "load_overload"):
        compiled._cache.load_overload, compiled._cache.save_overload = _loader(store), _saver(store)
    return compiled
