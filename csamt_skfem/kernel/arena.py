"""Memory that one large solve hands on to the next.

Fresh memory is cleared page by page, which takes as long as filling it with factors.
"""

import threading
import weakref
from typing import Any

import numpy as np

from ..constants import Array
from .lanes import LANES, workspace

_spare: list[Array] = []


class Arena:
    """Room for so many lanes. What is taken from it is valid for as long as the arena is held."""

    def __init__(self, entries: int) -> None:
        try:
            self._memory = _spare.pop()
        except IndexError:
            self._memory = np.zeros(0)
        if len(self._memory) < 2 * LANES * entries:
            self._memory = workspace(entries)
        self._used, self._lock = 0, threading.Lock()
        weakref.finalize(self, _spare.append, self._memory)

    def take(self, entries: int, dtype: Any = float) -> Array:
        """An array of lanes; a fresh one if the arena is full."""
        with self._lock:
            lines = int(entries) * np.dtype(dtype).itemsize // 8 + 1
            start, stop = self._used, self._used + 2 * LANES * lines
            if stop > len(self._memory):
                return workspace(entries, dtype)
            self._used = stop
        return self._memory[start:stop].view(dtype)


def release_spare_memory() -> None:
    """Give back to the system what no arena is using."""
    _spare.clear()
