"""The exceptions and warnings that callers may catch."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class CsamtError(Exception):
    """A failure that the user can act on. The command line prints it without a traceback."""


class InputError(CsamtError, ValueError):
    """Bad input. `place` is the key, option, file or line, and `cause` what is wrong there."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(place, cause)
        self.place, self.cause = place, cause

    def within(self, outer: object) -> "InputError":
        """The same error, placed inside a file or an argument."""
        return InputError(f"{outer}: {self.place}" if self.place else str(outer), self.cause)

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class Unavailable(CsamtError):
    """This machine lacks what an optional file needs, such as OpenGL."""


class AccuracyWarning(UserWarning):
    """Some values may miss their tolerance; the result marks which."""


class DataWarning(UserWarning):
    """Data were read, but something in them needs the user's attention."""


class PhysicsWarning(UserWarning):
    """Displacement currents are left out, and would change some values."""


class _Listener(NamedTuple):
    notes: list[str]
    withholds: tuple[type[Warning], ...]


# Python's own filters belong to the whole process, so two threads would take each other's warnings.
_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


def warn(message: str, category: type[Warning], stacklevel: int = 1) -> None:
    """Every warning of this package goes through here, first to those who record it."""
    for notes, withholds in reversed(_listeners.get()):
        if message not in notes:
            notes.append(message)
        if issubclass(category, withholds):
            return
    warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def _listening(withholds: tuple[type[Warning], ...]) -> Iterator[list[str]]:
    token = _listeners.set((*_listeners.get(), listener := _Listener([], withholds)))
    try:
        yield listener.notes
    finally:
        _listeners.reset(token)


def recorded_warnings() -> contextlib.AbstractContextManager[list[str]]:
    """The texts of this package's warnings, which are also shown as usual."""
    return _listening(())


def withheld_warnings(
    category: type[Warning] = Warning,
) -> contextlib.AbstractContextManager[list[str]]:
    """The texts of this package's warnings. Those of `category` go no further."""
    return _listening((category,))
