"""Bytes to text, however the file was saved."""

import codecs
import re
from pathlib import Path

from ..errors import DataWarning, InputError, warn
from ..files import PathLike
from ..folders import note_input

MAX_BYTES, MAX_LINES = 200_000_000, 2_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    note_input(path)
    try:
        with Path(path).open("rb") as file:
            content = b"" if Path(path).stat().st_size > limit else file.read(limit + 1)
            if len(content) > limit or file.read(1):
                raise InputError(str(path), f"is larger than the limit of {limit // 10**6} MB")
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})") from None
    if not content.strip():
        raise InputError(str(path), "is empty")
    return content


def read_text(path: PathLike, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """A file's text with plain line ends. A legacy code page is guessed, with a warning."""
    content = read_bytes(path, limit)
    if (lines := content.count(b"\n") or content.count(b"\r")) > MAX_LINES:
        raise InputError(str(path), f"has {lines:,} lines; the limit is {MAX_LINES:,}")
    encoding = encoding or _encoding(content, str(path))
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError("encoding", f"'{encoding}' is not known") from None
    except UnicodeError:
        raise InputError(str(path), f"is not {encoding} text; give its encoding") from None
    text = text.rstrip("\x1a\0")
    # Fortran programs write a value that was never set as NULs.
    if "\0" in text and "\0" in (text := re.sub(r"(?m)= *\0[\0 ]*(?=\r?$)", "=", text)):
        raise InputError(str(path), "is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))


def _encoding(content: bytes, place: str) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(content), 2000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(content, "utf-8"):
        return "utf-8"
    if b"\0" in content.rstrip(b"\0"):
        return "latin-1"  # Any decoding will do for a file that is then refused as not text.
    # Common Chinese characters are pairs of high bytes, which accented Latin letters seldom form.
    runs = re.findall(rb"[\x80-\xff]+", content)
    paired = sum(len(run) for run in runs if len(run) % 2 == 0) > 0.7 * sum(map(len, runs))
    candidates = ("gb18030", "cp1252", "latin-1")[0 if paired else 1 :]
    guess = next(name for name in candidates if _decodes(content, name))
    warn(
        f"{place}: not UTF-8, so read as {guess}; give the encoding if names look wrong",
        DataWarning,
        stacklevel=2,
    )
    return guess


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
