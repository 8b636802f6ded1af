"""Write a file so that it is either whole or untouched."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def make_directory(path: PathLike) -> Path:
    """The directory, created if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(str(path), f"cannot be used as a directory ({error.strerror})") from None
    return Path(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same suffix, which takes the place of `path` on success."""
    target = Path(path)
    temporary = make_directory(target.parent) / f".partial-{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(str(target), f"cannot be written ({error.strerror or error})") from None
    finally:
        temporary.unlink(missing_ok=True)
