"""What a job may replace or remove: only files that it listed, and never one of its inputs."""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from os import PathLike
from pathlib import Path

from .errors import DataWarning, InputError, warn

# In each folder of results: a line of JSON, [name, SHA-256], for each file that was written.
LIST = ".csamt-skfem-files"
# Where a file goes that is in the way, and may hold the user's own work.
EARLIER = "earlier"
# Their names are fingerprints, which no file of the user's has, so they need no list.
CHECKPOINTS = "checkpoints"
_UNKNOWN = "unknown"
_PARTIAL = re.compile(r"\.partial-[0-9a-f]{12}(\.\w+)?")
# Releases before 0.4 kept no list. Each of their commands left one of these files.
_MARKS = {
    "summary.json": b'"format_version"',
    "survey.json": b'"format_version"',
    "result.nc": b"\x89HDF",
    "apparent.csv": b"station,frequency,rho_e,rho_cagniard,phase",
    "convergence.csv": b",unknowns,seconds,error",
}


@dataclass
class Job:
    """The files that a command has read, and the names of those that it failed to write."""

    inputs: set[Path] = field(default_factory=set)
    unwritten: list[str] = field(default_factory=list)

    def reads(self, path: Path) -> bool:
        """Whether a file is an input, by whatever name or link."""
        return path.exists() and any(one.exists() and path.samefile(one) for one in self.inputs)


_job: ContextVar[Job | None] = ContextVar("job", default=None)
_folder: ContextVar["Folder | None"] = ContextVar("folder", default=None)


@contextlib.contextmanager
def job(inputs: Iterable[Path] = ()) -> Iterator[Job]:
    """Within this, whatever is read is an input. A job inside another shares its inputs."""
    own = Job(current_job().inputs)
    own.inputs.update(path.absolute() for path in inputs)
    token = _job.set(own)
    try:
        yield own
    finally:
        _job.reset(token)


def current_job() -> Job:
    """That of the running command; outside one, a job that nobody keeps."""
    return _job.get() or Job()


def note_input(path: str | PathLike[str]) -> None:
    """Every reader says what it opens."""
    current_job().inputs.add(Path(path).absolute())


def make_way(target: Path, content: Path) -> None:
    """Before `content` takes the name `target`: refuse that, or make room for it and list it."""
    _refuse_an_input(target)
    if (folder := _folder.get()) and target.absolute().is_relative_to(folder.path.absolute()):
        folder.receive(target.absolute().relative_to(folder.path.absolute()).as_posix(), content)


def _refuse_an_input(path: Path) -> None:
    if current_job().reads(path):
        raise InputError(str(path), "is an input, and would be replaced; write somewhere else")


@contextlib.contextmanager
def results_in(path: Path, names: Sequence[str], others: Sequence[str] = ()) -> Iterator[None]:
    """Write a set of results into a folder; if that ends well, no file of an earlier set stays.

    `names` are the glob patterns that will be written, and are checked here, before the work.
    `others` are those that only some runs write.
    """
    folder = Folder(path)
    folder.check(names)
    with folder.receiving():
        folder.sweep([*names, *others, f"{CHECKPOINTS}/*"])
        yield
        folder.remove_stale([*names, *others])


def remove_results(path: Path, names: Sequence[str]) -> None:
    """Leave in a folder none of these results of an earlier run."""
    folder = Folder(path)
    folder.adopt(names)
    folder.remove_stale(names)
    folder.store_list()


@contextlib.contextmanager
def named_file(path: Path) -> Iterator[None]:
    """Write a file that the user has named, with any that go beside it."""
    _refuse_an_input(path)
    with Folder(path.parent, named=True).receiving():
        yield


class Folder:
    """A folder with its list. Where the user has `named` the file, nothing in its way stops it."""

    def __init__(self, path: Path, named: bool = False) -> None:
        self.path, self._named, self._written = path, named, set[str]()
        # A name is listed before its file is replaced, so after a kill it may have two digests.
        self._listed: dict[str, set[str]] = {}
        with contextlib.suppress(OSError):
            for line in (path / LIST).read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError):
                    name, digest = map(str, json.loads(line))
                    self._listed.setdefault(name, set()).add(digest)

    def check(self, patterns: Sequence[str]) -> None:
        """Refuse if these names would replace an input, or a file of the user's own."""
        names = self._matching(patterns)
        for name in names:
            _refuse_an_input(self.path / name)
        self.adopt(patterns)
        for name in names:
            self._refuse_a_stranger(name)

    def adopt(self, patterns: Sequence[str]) -> None:
        """In a folder of an earlier release, take these for results that the user has changed."""
        if self._is_of_an_earlier_release():
            for name in {*self._matching(patterns), *self._in_its_summary()} - self._listed.keys():
                self._listed[name] = {_UNKNOWN}

    @contextlib.contextmanager
    def receiving(self) -> Iterator[None]:
        """Within this, each file that is written here goes through `receive`."""
        token = _folder.set(self)
        try:
            yield
        finally:
            _folder.reset(token)
            if self._written:
                self.store_list()

    def receive(self, name: str, content: Path) -> None:
        """Make room for a file, and list it."""
        if name.startswith(f"{CHECKPOINTS}/"):
            return
        if not self._written and self._listed:
            self.store_list()
        if (self.path / name).is_file():
            self._refuse_a_stranger(name)
            if not self._is_as_written(name):
                self._move_aside(name)
        digest = _digest(content)
        with (self.path / LIST).open("a", encoding="ascii") as file:
            file.write(json.dumps([name, digest]) + "\n")
        self._listed.setdefault(name, set()).add(digest)
        self._written.add(name)

    def remove_stale(self, patterns: Sequence[str]) -> None:
        """Those results of an earlier run that this one did not write again."""
        for name in self._matching(patterns):
            path = self.path / name
            if name in self._written or name not in self._listed or current_job().reads(path):
                continue
            if self._is_as_written(name):
                path.unlink()
            else:
                self._move_aside(name)

    def sweep(self, patterns: Sequence[str]) -> None:
        """What a killed run left half written."""
        for within in {Path(pattern).parent for pattern in patterns} | {Path()}:
            for path in self.path.glob((within / ".partial-*").as_posix()):
                if _PARTIAL.fullmatch(path.name):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _matching(self, patterns: Sequence[str]) -> list[str]:
        paths = {path for pattern in patterns for path in self.path.glob(pattern)}
        return sorted(path.relative_to(self.path).as_posix() for path in paths if path.is_file())

    def _refuse_a_stranger(self, name: str) -> None:
        if name not in self._listed and not self._named:
            raise InputError(
                str(self.path / name),
                "was not written by csamt-skfem, and would be replaced; move it, or write "
                "somewhere else",
            )

    def _is_as_written(self, name: str) -> bool:
        return _digest(self.path / name) in self._listed.get(name, ())

    def _move_aside(self, name: str) -> None:
        folders = (self.path / EARLIER / str(n) for n in count(1))
        kept = next(folder / name for folder in folders if not (folder / name).exists())
        kept.parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).rename(kept)
        where = kept.parents[name.count("/")]
        warn(f"{where} now keeps earlier files that may hold work of your own", DataWarning)

    def _is_of_an_earlier_release(self) -> bool:
        for name in _MARKS.keys() - self._listed.keys():
            with contextlib.suppress(OSError), (self.path / name).open("rb") as file:
                if _MARKS[name] in file.read(100):
                    return True
        return False

    def _in_its_summary(self) -> list[str]:
        try:
            return list(map(str, json.loads((self.path / "summary.json").read_bytes())["files"]))
        except (OSError, ValueError, KeyError, TypeError):
            return []

    def store_list(self) -> None:
        """Without the files that are gone, and the digests that no longer hold."""
        lines = []
        for name, digests in sorted(self._listed.items()):
            if (path := self.path / name).is_file():
                now = {_digest(path)} & digests if len(digests) > 1 else digests
                lines.append(json.dumps([name, min(now or digests)]) + "\n")
        if not lines:
            (self.path / LIST).unlink(missing_ok=True)
            return
        partial = self.path / ".partial-000000000000"
        partial.write_text("".join(lines), encoding="ascii")
        partial.replace(self.path / LIST)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
