"""Take over a mesh made elsewhere."""

import contextlib
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..folders import note_input
from ..model.base import suggestion
from ..model.tagged import MAX_TRIANGLES, TaggedMesh
from .geo_script import is_for_gmsh, mesh_script, read_msh
from .section import Section

# Points (n, 2 or 3), triangles (m, 3), and the triangles of each named region.
_Raw = tuple[Array, Array, dict[str, Array]]
_REGION_KEYS = ("gmsh:physical", "region")


def import_mesh(
    mesh: Any,
    resistivity: Mapping[Any, Any],
    *,
    air: str | int = "air",
    permittivity: Mapping[Any, float] | None = None,
    permeability: Mapping[Any, float] | None = None,
) -> TaggedMesh:
    """A mesh for `Model(mesh=...)`, with each named region given a resistivity in ohm·m.

    `mesh` is a pygmsh geometry, a meshio mesh, a scikit-fem `MeshTri` with subdomains, or the path
    of a .geo file or of anything meshio reads. Its first coordinate is y and its second vertical,
    in m; the side on which the region `air` lies is taken as up. Names ignore letter case.
    `permittivity` and `permeability` give some regions a relative one other than 1.

    Returns:
        The mesh with its regions.
    """
    place = str(mesh) if isinstance(mesh, str | os.PathLike) else "mesh"
    points, triangles, named = _raw(mesh, place)
    if len(triangles) > MAX_TRIANGLES:
        raise InputError(place, f"has {len(triangles):,} triangles; the limit is {MAX_TRIANGLES:,}")
    regions = {name.lower(): cells for name, cells in named.items() if len(cells)}
    wanted, air = {str(name).lower(): rho for name, rho in resistivity.items()}, str(air).lower()
    relative = {}
    for key, given in (("permittivity", permittivity or {}), ("permeability", permeability or {})):
        if not isinstance(given, Mapping):
            raise InputError(key, "must be a table by region")
        relative[key] = {str(name).lower(): value for name, value in given.items()}
        for name in relative[key].keys() - set(wanted):
            raise InputError(key, f"'{name}' is unknown; {suggestion(name, wanted)}")
    if air not in regions:
        found = ", ".join(regions) or "none"
        raise InputError(
            place, f"has no air region '{air}' (its regions: {found}); mesh the air too, or name it"
        )
    if air in wanted:
        raise InputError("resistivity", f"'{air}' is the air, an insulator; leave it out")
    tags = np.full(len(triangles), -1)
    names = [air, *wanted]
    for name in (name for name in names if name not in regions):
        raise InputError(place, f"has no region '{name}'; {suggestion(name, regions)}")
    # A region inside another takes its cells, whatever the order of the keys.
    for tag, name in sorted(enumerate(names), key=lambda pair: -len(regions[pair[1]])):
        for other in set(tags[regions[name]]) - {-1}:
            outer = regions[names[other]]
            if 0 in (tag, other):
                raise InputError(place, f"region '{names[tag + other]}' overlaps the air")
            if len(outer) == len(regions[name]) or not np.isin(regions[name], outer).all():
                raise InputError(
                    place,
                    f"regions '{names[other]}' and '{name}' overlap, and neither is the inner",
                )
        tags[regions[name]] = tag
    for tag in set(range(len(names))) - set(tags.tolist()):
        raise InputError(
            place, f"region '{names[tag]}' lies wholly under smaller ones; leave it out"
        )
    for name in (name for name, cells in regions.items() if np.any(tags[cells] < 0)):
        raise InputError(place, f"region '{name}' has no resistivity")
    section = _in_plane(points, triangles, tags, place)
    if np.any(tags < 0):
        y, z = section.centres[np.argmin(tags)]
        raise InputError(
            place, f"{np.sum(tags < 0)} cells are in no named region, one at ({y:.6g}, {z:.6g})"
        )
    _check_conforming(section, place)
    if section.centres[tags == 0, 1].max() > section.centres[tags > 0, 1].max():
        section = Section(section.points * [1, -1] + 0.0, section.cells, tags)
    try:
        materials = [
            {
                "name": name,
                "resistivity": rho,
                **{key: own.get(name, 1.0) for key, own in relative.items()},
            }
            for name, rho in wanted.items()
        ]
        return TaggedMesh(
            points=section.points, triangles=section.cells, tags=tags, regions=materials
        )
    except InputError as error:
        raise error.within(place) from None


def _in_plane(points: Array, triangles: Array, tags: Array, place: str) -> Section:
    used, cells = np.unique(triangles, return_inverse=True)
    points = np.asarray(points, float)[used]
    varying = np.ptp(points, axis=0) > 1e-9 * np.ptp(points, axis=0).max()
    if varying.sum() != 2:
        raise InputError(place, "must be flat, with one coordinate constant")
    # Regions meshed one by one repeat the points that they share.
    points, merged = np.unique(points[:, varying].round(6), axis=0, return_inverse=True)
    return Section(points, merged.ravel()[cells.reshape(-1, 3)], tags)


def _check_conforming(section: Section, place: str) -> None:
    """A crack or a hole would silently act as a wall inside the earth."""
    for cell in np.flatnonzero(section.determinants == 0):
        raise InputError(
            place, f"has a triangle of no area at {section.centres[cell].round(3).tolist()}"
        )
    ends, low, high = (
        section.points[section.edges],
        section.points.min(axis=0),
        section.points.max(axis=0),
    )
    slack = 1e-9 * (high - low)
    outer = ((ends - low < slack).all(axis=1) | (high - ends < slack).all(axis=1)).any(axis=1)
    shared = np.bincount(section.cell_edges.ravel())
    for edge in np.flatnonzero(shared != np.where(outer, 1, 2)):
        y, z = ends[edge].mean(axis=0)
        raise InputError(
            place,
            f"has a gap or an overlap at ({y:.6g}, {z:.6g}); it must fill a rectangle, and "
            "neighbouring regions must share their edges",
        )


def _raw(mesh: Any, place: str) -> _Raw:
    if isinstance(mesh, str | os.PathLike):
        if not Path(mesh).is_file():
            raise InputError(place, "is not a file")
        note_input(place)
        if Path(mesh).suffix.lower() == ".geo":
            return mesh_script(place)
        return read_msh(place) if is_for_gmsh(place) else _from_meshio(_read(place), place)
    if hasattr(mesh, "generate_mesh"):
        return _from_meshio(mesh.generate_mesh(dim=2), place)
    if hasattr(mesh, "cell_sets"):
        return _from_meshio(mesh, place)
    if hasattr(mesh, "subdomains") and len(mesh.t) == 3:
        return mesh.p.T, mesh.t.T, dict(mesh.subdomains or {})
    raise InputError(place, "must be a path, a pygmsh geometry, a meshio mesh or a MeshTri")


def _read(path: str) -> Any:
    import meshio

    try:
        # meshio prints, and even exits, when it fails.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            if Path(path).suffix.lower() in (".ele", ".node") and (mesh := _triangle(Path(path))):
                return mesh
            return meshio.read(path, "gmsh" if path.lower().endswith(".msh") else None)
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else str(error)[:200]
        raise InputError(path, f"cannot be read as a mesh ({cause or 'unknown format'})") from None


def _triangle(path: Path) -> Any:
    """A mesh of Shewchuk's Triangle, whose suffixes meshio takes for TetGen's; None if in 3D."""
    import meshio

    def table(suffix: str) -> tuple[list[str], Array]:
        lines = path.with_suffix(suffix).read_text(errors="replace").splitlines()
        header, *rows = filter(None, (line.split("#")[0].split() for line in lines))
        return header, np.array(rows[: int(header[0])], float)

    (about_nodes, nodes), (about_cells, cells) = table(".node"), table(".ele")
    if about_nodes[1] != "2":
        return None
    corners = cells[:, 1:4].astype(int) - int(nodes[0, 0])
    if corners.min() < 0 or corners.max() >= len(nodes):
        raise ValueError("a triangle refers to a node that does not exist")
    regions = {"region": [cells[:, -1]]} if cells.shape[1] > 1 + int(about_cells[1]) else {}
    return meshio.Mesh(nodes[:, 1:3], [("triangle", corners)], cell_data=regions)


def _from_meshio(mesh: Any, place: str) -> _Raw:
    for block in mesh.cells:
        if block.dim >= 2 and not block.type.startswith("triangle"):
            raise InputError(place, f"has {block.type} cells; only triangles are supported")
    blocks = [n for n, block in enumerate(mesh.cells) if block.dim == 2]
    if not blocks:
        raise InputError(place, "has no triangles")
    starts = np.cumsum([0, *(len(mesh.cells[n]) for n in blocks)])
    named = {
        name: np.concatenate(
            [
                start + np.array([] if sets[n] is None else sets[n], int)
                for n, start in zip(blocks, starts, strict=False)
            ]
        )
        for name, sets in mesh.cell_sets.items()
        if not name.startswith("gmsh:")
    }
    data = {
        key: np.concatenate([np.ravel(values[n]) for n in blocks])
        for key, values in mesh.cell_data.items()
    }
    whole = [k for k, v in data.items() if len(v) == starts[-1] and np.all(np.round(v) == v)]
    whole.sort(key=lambda key: (key not in _REGION_KEYS, data[key].dtype.kind == "f"))
    in_a_set = np.isin(np.arange(starts[-1]), np.concatenate([[], *named.values()]))
    # Gmsh may name some groups and only number the others.
    if whole and (whole[0] == "gmsh:physical" or not in_a_set.any()):
        numbers = data[whole[0]].astype(int)
        names = {v[0]: name for name, v in mesh.field_data.items() if len(v) == 2 and v[1] == 2}
        for number in np.unique(numbers):
            name = names.get(number, str(number))
            if not len(named.get(name, ())):
                named[name] = np.flatnonzero(numbers == number)
    return mesh.points, np.concatenate([mesh.cells[n].data[:, :3] for n in blocks]), named
