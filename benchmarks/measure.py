"""Time whole processes, in a unit that carries over between machines."""

import statistics
import subprocess
import sys
import time
from typing import NamedTuple

from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

# A child's peak memory starts from that of its parent, so a small process starts the command.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss)
sys.exit(bool(status))
"""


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
    words = [sys.executable, "-m", "csamt_skfem", *map(str, arguments), "--no-plots"]
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *words], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, kilobytes = map(float, done.stdout.split()[-2:])
    return Cost(seconds, 2 * seconds / (before + yardstick()), kilobytes / 1024)
