"""Time whole processes, in a unit that carries over between machines."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits


def yardstick():
    """Seconds for ten complex SuperLU factorisations of a 150 × 150 five-point operator."""
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    operator = sparse.csc_array(sparse.kronsum(second, second) + 0.01j * sparse.eye_array(150**2))

    def once():
        started = time.perf_counter()
        splu(operator)
        return time.perf_counter() - started

    with threadpool_limits(1):
        return 10 * statistics.median(once() for _ in range(9))


class Cost(NamedTuple):
    """`megabytes` is the peak of the largest single process."""

    seconds: float
    yardsticks: float
    megabytes: float


def command(*arguments):
    """The cost of one `csamt-skfem` command, between two readings of the yardstick."""
    before = yardstick()
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        words = [sys.executable, "-m", "csamt_skfem", *map(str, arguments), "--no-plots"]
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=log, stderr=log).pid, 0)
        seconds = time.perf_counter() - started
        if status:
            log.seek(0)
            raise SystemExit(log.read().decode())
    return Cost(seconds, 2 * seconds / (before + yardstick()), usage.ru_maxrss / 1024)
