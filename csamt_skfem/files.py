"""Write a file so that it is either whole or untouched. Every file goes through here."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from .errors import DataWarning, InputError, Unavailable, warn
from .folders import current_job, make_way

PathLike = str | os.PathLike[str]


def make_directory(path: PathLike) -> Path:
    """The directory, created if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(str(path), f"cannot be used as a directory ({error.strerror})") from None
    return Path(path)


@contextlib.contextmanager
def _staged(target: Path) -> Iterator[Path]:
    """A path to write to, away from the user's folder, so that a kill leaves nothing there."""
    make_directory(target.parent)
    try:
        with tempfile.TemporaryDirectory(prefix="csamt-skfem-") as staging:
            yield Path(staging) / target.name
    except OSError as error:
        raise InputError(str(target), f"cannot be written ({error.strerror or error})") from None


def _partial_beside(target: Path) -> Path:
    return target.with_name(f".partial-{uuid.uuid4().hex[:12]}")


def _copy_whole(content: Path, path: Path) -> None:
    """Where the system can, the copy has no name until it is whole."""

    def copy(descriptor: int | Path) -> None:
        with content.open("rb") as source, open(descriptor, "wb") as file:
            shutil.copyfileobj(source, file)
            file.flush()
            os.fsync(file.fileno())
            if isinstance(descriptor, int):
                os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)

    try:
        copy(os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666))
    except (AttributeError, OSError):
        copy(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path of the same name, whose content takes the place of `path` on success."""
    with _staged(target := Path(path)) as content:
        yield content
        make_way(target, content)
        partial = _partial_beside(target)
        try:
            _copy_whole(content, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write one file."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)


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
    with _staged(path) as content:
        yield content
        partial = _partial_beside(path)
        try:
            shutil.copytree(content, partial)
            if path.exists():
                path.rmdir()
            partial.rename(path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


@contextlib.contextmanager
def optional(path: Path) -> Iterator[Path]:
    """Make a file that the others do not need: after a failure the job goes on, but has failed.

    What this machine or this format is not able to make is only a warning.
    """
    try:
        yield path
    except Exception as error:
        if not isinstance(error, Unavailable):
            current_job().unwritten.append(path.name)
        warn(f"{path.name} was not written: {error}", DataWarning, stacklevel=3)
