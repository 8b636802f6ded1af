"""Let Gmsh mesh a user's script or read a mesh, apart from any Gmsh that the caller has open."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..model.tagged import MAX_TRIANGLES
from .gmsh_session import import_gmsh

_MOST_SECONDS = 600
_TEXT_OR_COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.S)
# These would mesh before the size is checked, or write over the user's files.
_MESHING = re.compile(
    r'(?<![\w.])(Mesh\s+\d|RefineMesh|(OptimizeMesh|Save)\s*"[^"]*"|SetOrder\s+\d)\s*;'
)
_NAMED_FILE = re.compile(r'\b(Include|Merge|ShapeFromFile\s*\()\s*"([^"]+)"')


def mesh_script(path: str) -> tuple[Array, Array, dict[str, Array]]:
    """Points (n, 3), triangles (m, 3), and the triangles of each physical surface."""
    import_gmsh()
    text = Path(path).read_text("utf-8-sig", "surrogateescape")
    # Line ends stay, so that Gmsh's messages name the right line.
    text = _TEXT_OR_COMMENT.sub(lambda m: m[0] if m[0][0] == '"' else "\n" * m[0].count("\n"), text)
    refines = len(re.findall(r"\bRefineMesh\s*;", text))
    plain = re.sub(r"\bExit\s*\d*\s*;", "Abort;", _MESHING.sub("", text))
    if plain == text:
        return _through_gmsh(path, None, "", refines)
    home = Path(path).resolve().parent
    plain = _NAMED_FILE.sub(lambda m: f'{m[1]} "{(home / m[2]).as_posix()}"', plain)
    return _through_gmsh(path, (plain + "\n").encode("utf-8", "surrogateescape"), ".geo", refines)


def is_for_gmsh(path: str) -> bool:
    """Whether a file is a mesh of a kind that only Gmsh itself reads whole.

    Version 2 tags each element by itself, which Gmsh does not honour in other programs' files.
    """
    content = Path(path).read_bytes()
    version = re.match(rb"(?:\xef\xbb\xbf)?\s*\$MeshFormat\s+(\d)", content)
    return bool(version and (version[1] == b"4" or b"$ParametricNodes" in content))


def read_msh(path: str) -> tuple[Array, Array, dict[str, Array]]:
    """As `mesh_script`, of a mesh. Gmsh gets a copy, since it would run a .opt file beside it."""
    import_gmsh()
    return _through_gmsh(path, Path(path).read_bytes().lstrip(b"\xef\xbb\xbf \r\n\t"), ".msh", 0)


def _through_gmsh(
    path: str, content: bytes | None, suffix: str, refines: int
) -> tuple[Array, Array, dict[str, Array]]:
    """Of the file `path`, or of some `content` in its place."""
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(path), Path(folder) / "mesh.npz"
        if content is not None:
            (script := Path(folder) / f"input{suffix}").write_bytes(content)
        runner = Path(__file__).with_name("geo_runner.py")
        command = [sys.executable, "-P", runner, script, MAX_TRIANGLES, refines, out]
        try:
            subprocess.run(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_MOST_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(path, f"was not meshed within {_MOST_SECONDS} s") from None
        if (failure := out.with_suffix(".txt")).exists():
            raise InputError(path, failure.read_text("utf-8").replace(str(script), path))
        if not out.exists():
            raise InputError(path, "ended Gmsh before it was meshed; remove Exit from its includes")
        with np.load(out) as mesh:
            members = map(np.flatnonzero, mesh["members"])
            named = dict(zip(mesh["names"].tolist(), members, strict=True))
            return mesh["points"], mesh["triangles"], named
