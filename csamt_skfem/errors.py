"""The exceptions and warnings that callers may catch."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any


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


class AccuracyWarning(UserWarning):
    """Some values may miss their tolerance; the result marks which."""


class DataWarning(UserWarning):
    """Data were read, but something in them needs the user's attention."""


class PhysicsWarning(UserWarning):
    """Displacement currents are left out, and would change some values."""


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The texts of this package's warnings, which are also shown as usual."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def record(
            message: Warning | str, category: type[Warning], *rest: Any, **more: Any
        ) -> None:
            ours = issubclass(category, AccuracyWarning | DataWarning | PhysicsWarning)
            if ours and str(message) not in notes:
                notes.append(str(message))
            show(message, category, *rest, **more)

        warnings.showwarning = record
        yield notes


@contextlib.contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """The texts of this package's warnings, of which none is shown."""
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda *_, **__: None
        with recorded_warnings() as notes:
            yield notes
