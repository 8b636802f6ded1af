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
from ..model.base import suggestion
from ..model.tagged import MAX_TRIANGLES, TaggedMesh
from .gmsh_session import gmsh_model
from .section import Section

# Points (n, 2 or 3), triangles (m, 3), and the triangles of each named region.
_Raw = tuple[Array, Array, dict[str, Array]]


def import_mesh(mesh: Any, resistivity: Mapping[Any, Any], *, air: str | int = "air") -> TaggedMesh:
    """A mesh for `Model(mesh=...)`, with each named region given a resistivity in ohm·m.

    `mesh` is a pygmsh geometry, a meshio mesh, a scikit-fem `MeshTri` with subdomains, or the path
    of a .geo file or of anything meshio reads. Its first coordinate is y and its second vertical,
    in m; the side on which the region `air` lies is taken as up. Names ignore letter case.
    """
    place = str(mesh) if isinstance(mesh, str | os.PathLike) else "mesh"
    points, triangles, named = _raw(mesh, place)
    if len(triangles) > MAX_TRIANGLES:
        raise InputError(place, f"has {len(triangles):,} triangles; the limit is {MAX_TRIANGLES:,}")
    regions = {name.lower(): cells for name, cells in named.items() if len(cells)}
    wanted, air = {str(name).lower(): rho for name, rho in resistivity.items()}, str(air).lower()
    if air not in regions:
        found = ", ".join(regions) or "none"
        raise InputError(
            place, f"has no air region '{air}' (its regions: {found}); mesh the air too, or name it"
        )
    if air in wanted:
        raise InputError("resistivity", f"'{air}' is the air, an insulator; leave it out")
    tags = np.full(len(triangles), -1)
    for tag, name in enumerate([air, *wanted]):
        if name not in regions:
            raise InputError(place, f"has no region '{name}'; {suggestion(name, regions)}")
        if tag and np.any(tags[regions[name]] == 0):
            raise InputError(place, f"region '{name}' overlaps the air")
        tags[regions[name]] = tag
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
        materials = [{"name": name, "resistivity": rho} for name, rho in wanted.items()]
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
        return (
            _from_geo(place)
            if Path(mesh).suffix.lower() == ".geo"
            else _from_meshio(_read(place), place)
        )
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
            return meshio.read(path, "gmsh" if path.lower().endswith(".msh") else None)
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else str(error)[:200]
        raise InputError(path, f"cannot be read as a mesh ({cause or 'unknown format'})") from None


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
    whole = [key for key, data in mesh.cell_data.items() if data[blocks[0]].dtype.kind in "iu"]
    if whole and not any(map(len, named.values())):
        key = next((key for key in ("gmsh:physical", "region") if key in whole), whole[0])
        numbers = np.concatenate([mesh.cell_data[key][n].ravel() for n in blocks])
        names = {v[0]: name for name, v in mesh.field_data.items() if len(v) == 2 and v[1] == 2}
        named = {names.get(n, str(n)): np.flatnonzero(numbers == n) for n in np.unique(numbers)}
    return mesh.points, np.concatenate([mesh.cells[n].data[:, :3] for n in blocks]), named


def _from_geo(path: str) -> _Raw:
    with gmsh_model({"General.AbortOnError": 2, "Mesh.ElementOrder": 1}) as gmsh:
        model = gmsh.model
        try:
            gmsh.merge(path)
            model.mesh.generate(2)
        except Exception as error:  # Gmsh raises nothing more specific.
            raise InputError(path, f"Gmsh failed: {error}") from None
        if list(model.mesh.getElementTypes(2)) != [2]:
            raise InputError(path, "must give a mesh of triangles only")
        nodes, coordinates, _ = model.mesh.getNodes()
        points = np.zeros((int(nodes.max()) + 1, 3))
        points[nodes] = coordinates.reshape(-1, 3)
        elements, corners = model.mesh.getElementsByType(2)
        named = {}
        for _, group in model.getPhysicalGroups(2):
            own = [
                model.mesh.getElementsByType(2, s)[0]
                for s in model.getEntitiesForPhysicalGroup(2, group)
            ]
            name = model.getPhysicalName(2, group) or str(group)
            named[name] = np.flatnonzero(np.isin(elements, np.concatenate(own)))
        return points, corners.reshape(-1, 3).astype(int), named
