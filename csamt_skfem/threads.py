"""Threads that each take a job, and when none is left, share the parts of those still running.

The compiled solver lets go of Python's lock, so threads use several cores with no process to start.
"""

import collections
import contextvars
import functools
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_Work = tuple[Future[Any], Callable[[], Any]]
_here = threading.local()


def _work(function: Callable[[Any], Any], item: Any) -> _Work:
    """It runs in its caller's context, so that its warnings reach those who record them."""
    return Future(), functools.partial(contextvars.copy_context().run, function, item)


def _perform(work: _Work) -> None:
    future, call = work
    try:
        future.set_result(call())
    except BaseException as error:
        future.set_exception(error)


class _Crew:
    def __init__(self, jobs: Sequence[_Work]) -> None:
        self.jobs, self.parts = collections.deque(jobs), collections.deque[_Work]()
        self.change, self.dismissed = threading.Condition(), False

    def serve(self) -> None:
        _here.crew = self
        while True:
            with self.change:
                self.change.wait_for(lambda: self.dismissed or self.jobs or self.parts)
                if self.dismissed:
                    return
                work = self.jobs.popleft() if self.jobs else self.parts.pop()
            _perform(work)

    def share(self, parts: list[_Work]) -> None:
        with self.change:
            self.parts.extend(parts)
            self.change.notify_all()
        for part in parts:
            with self.change:
                if self.dismissed:
                    raise CancelledError
                if not any(part is waiting for waiting in self.parts):
                    continue
                self.parts.remove(part)
            _perform(part)


def in_threads(
    function: Callable[[Item], Answer], jobs: Sequence[Item], count: int
) -> Iterator[tuple[int, Answer]]:
    """Each job's position and answer, as `count` threads finish them."""
    work = {position: _work(function, job) for position, job in enumerate(jobs)}
    crew, finished = _Crew(list(work.values())), queue.SimpleQueue[int]()
    for position in work:
        work[position][0].add_done_callback(lambda _, n=position: finished.put(n))  # type: ignore[misc]
    threads = [threading.Thread(target=crew.serve, daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        while work:
            # An answer may be large, so it is not held once it has gone out.
            position = finished.get()
            yield position, work.pop(position)[0].result()
    finally:
        with crew.change:
            crew.dismissed = True
            crew.change.notify_all()
        # Each stops at its next part, so an interrupt waits for one factorisation at most.
        for thread in threads:
            thread.join()


def shared(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`function` of each item, with the help of any idle thread of `in_threads`."""
    if not hasattr(_here, "crew"):
        return list(map(function, items))
    parts = [_work(function, item) for item in items]
    _here.crew.share(parts)
    return [future.result() for future, _ in parts]


def one_thread() -> Any:
    """A context in which linear algebra keeps to one core, since the jobs use the others."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    # Finding the libraries takes longer than a small job, so it is done once.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
