"""Run independent jobs here, in a process pool, or on the caller's executor or cluster."""

import contextlib
import importlib
import itertools
import multiprocessing
import numbers
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, TypeVar

import loky

from ..errors import CsamtError, InputError
from ..threads import in_threads, one_thread

Job = TypeVar("Job")
Answer = TypeVar("Answer")

MAX_WORKERS = 512
# A quarter of a job holds Python's lock, so more workers than this are better off as processes.
MOST_THREADS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without these, glibc hands every large temporary back to the system and faults it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
# Keeps the current folder off a child's path, where a user's signal.py would hide the real one.
_SAFE_PATH = {"PYTHONSAFEPATH": "1"}
# Also ends workers whose parent was killed.
_IDLE_SECONDS = 30
# The module that a worker loads while it waits for its first job.
_ENGINE = ".task"


def completed(
    function: Callable[[Job], Answer],
    jobs: Sequence[Job],
    workers: int | None,
    executor: Any,
    *,
    threads: bool = False,
) -> Iterator[tuple[int, Answer]]:
    """Each job's position and answer, as they finish.

    `executor` is a `concurrent.futures` executor or a Dask client. Without one, `workers`
    processes are used, by default one per core. With `threads`, a few workers are threads, and
    the caller can get on with something else meanwhile.
    """
    _check_workers(workers)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError("executor", "must be a concurrent.futures executor or a Dask client")
        yield from _gather(function, jobs, executor, None)
        return
    if threads and jobs and (count := workers or loky.cpu_count()) <= MOST_THREADS:
        with one_thread():
            yield from in_threads(function, jobs, count)
        return
    count = _process_count(workers, len(jobs))
    if count == 1:
        yield from enumerate(map(function, jobs))
        return
    pool = _pool(count)
    try:
        # The pool renews a worker that has grown, which is no fault.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
        yield from _gather(function, jobs, pool, 2 * count)
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise


def start_workers(workers: int | None, jobs: int) -> None:
    """Start the pool early, so that its processes load the engine while the caller does."""
    _check_workers(workers)
    if (workers or loky.cpu_count()) > MOST_THREADS and (
        count := _process_count(workers, jobs)
    ) > 1:
        _pool(count)


def worker_count(workers: int | None) -> int:
    """As many as were asked for, by default one per core."""
    _check_workers(workers)
    return int(workers or loky.cpu_count())


def _check_workers(workers: int | None) -> None:
    whole = isinstance(workers, numbers.Integral)
    if workers is not None and not (whole and 1 <= workers <= MAX_WORKERS):
        raise InputError("workers", f"must be a whole number from 1 to {MAX_WORKERS}")


def _process_count(workers: int | None, jobs: int) -> int:
    # A worker of the caller's own pool may not start processes.
    if multiprocessing.current_process().daemon:
        return 1
    return max(1, min(workers or loky.cpu_count(), jobs))


def _pool(count: int) -> Any:
    # Unlike the standard pool, loky needs no __main__ guard in the user's script.
    with _safe_path():
        pool = loky.get_reusable_executor(
            count,
            timeout=_IDLE_SECONDS,
            env=_ONE_THREAD | _KEEP_MEMORY | _SAFE_PATH,
            initializer=_prepare_worker,
        )
        # The first job starts the workers, and the helpers that track their resources.
        pool.submit(int)
    return pool


@contextlib.contextmanager
def _safe_path() -> Iterator[None]:
    """Helpers take their environment from this process, with no way to pass another."""
    added = {name: value for name, value in _SAFE_PATH.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def _prepare_worker() -> None:
    # Ctrl-C reaches every process of the group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    importlib.import_module(_ENGINE, __package__)


def _gather(
    function: Callable[[Job], Answer], jobs: Sequence[Job], executor: Any, window: int | None
) -> Iterator[tuple[int, Answer]]:
    waiting = enumerate(jobs)
    running: dict[Future[Answer], int] = {}
    try:
        while True:
            for position, job in itertools.islice(waiting, window and window - len(running)):
                running[executor.submit(function, job)] = position
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            # Answers go out before any failure, so that the caller can keep them.
            for future in sorted(done, key=lambda f: f.exception() is not None):
                yield running.pop(future), future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise CsamtError(
                "a worker died, perhaps for lack of memory; run again, with fewer workers if so"
            ) from None
        raise
    finally:
        # A pool with a window is ours and is killed whole; cancelling would race with that.
        if window is None:
            for future in running:
                future.cancel()
