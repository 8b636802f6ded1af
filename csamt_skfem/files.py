"""Write a file so that it is either whole or untouched."""

import contextlib
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from .errors import DataWarning, InputError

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


def write_texts(texts: Mapping[Path, str]) -> None:
    """Write some files that belong together. None is touched until all have been made."""
    with contextlib.ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(replacing(path)).write_text(text, encoding="utf-8")


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A temporary path for a folder, which becomes `path` on success. No folder is replaced."""
    if path.exists() and (path.is_file() or any(path.iterdir())):
        raise InputError(str(path), "exists already; remove it, or give another name")
    outer = make_directory(path.parent / f".partial-{uuid.uuid4().hex[:12]}")
    try:
        yield outer / path.name
        if path.exists():
            path.rmdir()
        (outer / path.name).rename(path)
    except OSError as error:
        raise InputError(str(path), f"cannot be written ({error.strerror or error})") from None
    finally:
        shutil.rmtree(outer, ignore_errors=True)


@contextlib.contextmanager
def optional(path: Path) -> Iterator[Path]:
    """Make a file that is not a result: a failure is only a warning, and leaves no stale file."""
    try:
        yield path
    except Exception as error:
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
        warnings.warn(f"{path.name} was not written: {error}", DataWarning, stacklevel=3)
