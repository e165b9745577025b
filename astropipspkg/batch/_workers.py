"""Run tasks in this process, on the local cores, or on a dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing
from typing import Any

from astropipspkg.batch._job import Job, Row, Task

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

Finished = Generator[tuple[int, list[Row]], None, None]


def _end_with_parent(parent: int) -> None:
    """Leave no worker behind when the run is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _feed(executor: Any, job: Job, tasks: dict[int, Task], slots: Callable[[], int]) -> Finished:
    """Keep the workers busy, with only a few tasks in flight for each."""
    waiting, running = iter(tasks.items()), dict[Future[list[Row]], int]()
    try:
        while True:
            while len(running) < 3 * max(slots(), 1) and (item := next(waiting, None)):
                running[executor.submit(job.run, item[1])] = item[0]
            if not running:
                return
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def on_this_machine(job: Job, tasks: dict[int, Task], workers: int) -> Finished:
    """Run the tasks in fresh processes, or in this one if a single worker will do."""
    if min(workers, len(tasks)) <= 1:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            yield from ((number, job.run(task)) for number, task in tasks.items())
        return
    # Unlike the standard library's, these processes need no guard in the user's script, and take any function.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        min(workers, len(tasks)), initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield from _feed(pool, job, tasks, lambda: workers)
    except BrokenExecutor:
        raise OSError("A worker died, perhaps for lack of memory. Run again to resume, with fewer workers.") from None
    finally:
        pool.shutdown(kill_workers=True)


def on_cluster(job: Job, tasks: dict[int, Task], scheduler: Any) -> Finished:
    """Run the tasks through a dask client, or through a scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("A scheduler needs dask. Install astropipspkg with the extra [dask].") from None
    with ExitStack() as stack:
        client = (
            stack.enter_context(Client(scheduler, set_as_default=False)) if isinstance(scheduler, str) else scheduler
        )
        executor = client.get_executor(pure=False)
        count, counted = 0, -float("inf")

        def slots() -> int:
            nonlocal count, counted
            if time.monotonic() > counted + 5:  # Workers come and go.
                count, counted = sum(client.nthreads().values()), time.monotonic()
            return count

        yield from stack.enter_context(closing(_feed(executor, job, tasks, slots)))
