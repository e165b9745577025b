"""How many threads the kernels use, and how work is shared among them."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Task = TypeVar("Task")

_VARIABLE = "ASTROPIPS_NUM_THREADS"
_chosen: int | None = None
_alone: ContextVar[bool] = ContextVar("alone", default=False)


def set_num_threads(count: int | None) -> None:
    """Set the number of threads that each periodogram call may use.

    Results do not depend on it.

    Parameters
    ----------
    count : int or None
        None restores the default: the environment variable ``ASTROPIPS_NUM_THREADS``, or else every core
        that the process may use.
    """
    global _chosen
    if count is not None and (not hasattr(count, "__index__") or count < 1):
        raise ValueError(f"count must be a whole number of 1 or more, or None for the default; got {count!r}.")
    _chosen = None if count is None else int(count)


def get_num_threads() -> int:
    """Return the number of threads that each periodogram call may use.

    Returns
    -------
    int
        See `set_num_threads`.
    """
    if _chosen is not None:
        return _chosen
    if text := os.environ.get(_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"{_VARIABLE} must be a whole number of 1 or more, or unset; got {text!r}.")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the calls of this thread to this thread, whatever the rest of the process does."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def share(work: Callable[[Iterator[Task]], None], tasks: Sequence[Task], nanoseconds: float) -> None:
    """Run ``work`` in as many threads as a job of this length repays; all draw on one queue of tasks.

    The threads end with the call, so a forked child never inherits a pool whose threads are gone.
    """
    queue = iter(list(tasks))
    count = min(get_num_threads(), len(tasks), int(nanoseconds / 4e5))
    if count < 2 or _alone.get():
        work(queue)
        return
    with ThreadPoolExecutor(count - 1) as pool:
        helpers = [pool.submit(work, queue) for _ in range(count - 1)]
        try:
            work(queue)
        finally:
            for _ in queue:  # After Ctrl-C, leave the helpers nothing to do.
                pass
        for helper in helpers:
            helper.result()
