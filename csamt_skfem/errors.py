"""The exceptions and warnings that callers may catch."""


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
