"""Keep finished work on disk, so that an interrupted run resumes."""

import zipfile

import numpy as np

from ..files import PathLike, make_directory, replacing
from .task import Outcome, Task


class Checkpoints:
    """A directory with one file per finished task, named by the task's fingerprint."""

    def __init__(self, directory: PathLike) -> None:
        self._directory = make_directory(directory)

    def load(self, task: Task) -> Outcome | None:
        """The stored outcome, or None if there is none or it is damaged."""
        try:
            with (self._directory / f"{task.fingerprint()}.npz").open("rb") as file:
                stored = dict(np.load(file))
            return Outcome(**{name: a if a.ndim else a.item() for name, a in stored.items()})
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, task: Task, outcome: Outcome) -> None:
        """Store an outcome."""
        with replacing(self._directory / f"{task.fingerprint()}.npz") as path:
            np.savez(path, **outcome._asdict())
