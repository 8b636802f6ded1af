"""Mesh a Gmsh script in a process of its own: `python geo_runner.py SCRIPT LIMIT REFINES OUT`.

A script may set options, define variables or end the process, and none of that can be undone in
a Gmsh that the caller has open. This file imports nothing from the package, so it starts quickly.
"""

import os
import sys
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

# Gmsh asks for the size about this many times per triangle at most, so more calls mean too many.
_CALLS_PER_TRIANGLE = 15
_EQUILATERAL = np.sqrt(3) / 4


def _fail(out: Path, cause: str) -> NoReturn:
    out.with_suffix(".txt").write_text(cause, encoding="utf-8")
    # An exception cannot leave a callback from Gmsh.
    os._exit(1)


def _least_triangles(gmsh: Any) -> float:
    """The count that the meshed outlines imply, if no triangle exceeds their longest edge."""
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax") * gmsh.option.getNumber(
        "Mesh.MeshSizeFactor"
    )
    follows_outline = gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary") == 1
    count = 0.0
    for surface in gmsh.model.getEntities(2):
        twice_area, longest = np.zeros(3), 0.0
        for _, curve in gmsh.model.getBoundary([surface], oriented=True):
            ends = gmsh.model.mesh.getNodesByElementType(1, abs(curve), False)[1].reshape(-1, 2, 3)
            twice_area += np.sign(curve) * np.cross(ends[:, 0], ends[:, 1]).sum(axis=0)
            longest = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).max(initial=longest)
        size = min(longest, largest) if follows_outline and longest else largest
        # Holes may be listed with either sense, so the box bounds the area too.
        sides = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(*surface), (2, 3)), axis=0))
        area = min(float(np.linalg.norm(twice_area)) / 2, sides[1] * sides[2])
        count += area / (_EQUILATERAL * size**2)
    return count


def _mesh(gmsh: Any, script: str, limit: int, refines: int, out: Path) -> None:
    calls, allowed = 0, limit / 4**refines

    def watch(*arguments: float) -> float:
        nonlocal calls
        calls += arguments[0] == 2
        if calls > _CALLS_PER_TRIANGLE * allowed:
            _fail(out, f"asks for more than the limit of {limit:,} triangles")
        return arguments[-1]

    gmsh.merge(script)
    for option in ("Mesh.ElementOrder", "General.NumThreads"):
        gmsh.option.setNumber(option, 1)
    gmsh.model.mesh.generate(1)
    if (count := _least_triangles(gmsh)) > 2 * allowed:
        _fail(out, f"asks for about {count * 4**refines:,.0f} triangles; the limit is {limit:,}")
    gmsh.model.mesh.setSizeCallback(watch)
    gmsh.model.mesh.generate(2)
    if (count := len(gmsh.model.mesh.getElementsByType(2)[0])) > allowed:
        _fail(out, f"asks for {count * 4**refines:,} triangles; the limit is {limit:,}")
    for _ in range(refines):
        gmsh.model.mesh.refine()


def _save(gmsh: Any, out: Path) -> None:
    model = gmsh.model
    kinds = [model.mesh.getElementProperties(kind) for kind in model.mesh.getElementTypes(2)]
    if not kinds or any(not kind[0].startswith("Triangle") for kind in kinds):
        _fail(out, "must give a mesh of triangles only")
    if any(kind[2] > 1 for kind in kinds):
        model.mesh.setOrder(1)
    nodes, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(nodes.max()) + 1, 3))
    # Gmsh applies this factor only when it writes a mesh.
    points[nodes] = coordinates.reshape(-1, 3) * gmsh.option.getNumber("Mesh.ScalingFactor")
    elements, corners = model.mesh.getElementsByType(2)
    names, members = [], []
    for _, group in model.getPhysicalGroups(2):
        surfaces = model.getEntitiesForPhysicalGroup(2, group)
        own = [model.mesh.getElementsByType(2, surface)[0] for surface in surfaces]
        names.append(model.getPhysicalName(2, group) or str(group))
        members.append(np.isin(elements, np.concatenate(own)))
    triangles = corners.reshape(-1, 3).astype(int)
    np.savez(out, points=points, triangles=triangles, names=names, members=members)


def main(script: str, limit: str, refines: str, out: str) -> None:
    """Write the mesh to `out` as .npz, or the cause of failure beside it as .txt."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.AbortOnError", 2)
    try:
        if script.endswith(".msh"):
            gmsh.merge(script)
        else:
            _mesh(gmsh, script, int(limit), int(refines), Path(out))
        _save(gmsh, Path(out))
    except Exception as error:  # Gmsh raises nothing more specific.
        _fail(Path(out), f"Gmsh failed: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
