"""A user's own mesh as model data, so that a stored result carries it."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from ..constants import Array
from ..errors import InputError
from .base import Frozen, Name, Point, listed
from .materials import Permeability, Permittivity, Resistivity

MAX_TRIANGLES = 100_000


class Region(Frozen):
    """A named part of the earth."""

    name: Name
    resistivity: Resistivity
    permittivity: Permittivity = 1.0
    permeability: Permeability = 1.0


class TaggedMesh(Frozen):
    """Triangles over (y, z) points in m, z down. Make one with `import_mesh`.

    `tags` gives each triangle's region: 0 is the air and n is `regions[n - 1]`.
    """

    points: Annotated[tuple[Point, ...], listed(MAX_TRIANGLES, 3)]
    triangles: Annotated[tuple[tuple[int, int, int], ...], listed(MAX_TRIANGLES, 2)]
    tags: Annotated[tuple[int, ...], listed(MAX_TRIANGLES, 2)]
    regions: Annotated[tuple[Region, ...], listed(MAX_TRIANGLES, 1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        triangles, tags = np.array(self.triangles), np.array(self.tags)
        if triangles.min() < 0 or triangles.max() >= len(self.points):
            raise InputError("triangles", "refer to points that do not exist")
        if len(tags) != len(triangles) or tags.min() < 0 or tags.max() > len(self.regions):
            raise InputError("tags", "must give each triangle 0 (air) or the number of a region")
        self.ground()
        return self

    def ground(self) -> Array:
        """(y, z) of the air-earth boundary from left to right, shape (n, 2)."""
        points, triangles, air = (
            np.array(self.points),
            np.array(self.triangles),
            np.array(self.tags),
        )
        edges = np.sort(triangles[:, [[0, 1], [1, 2], [0, 2]]], axis=2) @ [len(points), 1]
        shared = np.intersect1d(edges[air == 0], edges[air > 0])
        if not shared.size:
            raise InputError("", "the air and the earth share no edge; mesh them together")
        ends = np.column_stack(np.divmod(shared, len(points)))
        ground = points[np.unique(ends)]
        ground = ground[np.argsort(ground[:, 0])]
        width, covered = np.ptp(points[:, 0]), np.abs(np.diff(points[ends, 0])).sum()
        if np.diff(ground[:, 0]).min() <= 0 or abs(covered - width) > 1e-9 * width:
            raise InputError(
                "", "the ground must cross the whole mesh once, with no cliff, overhang or cave"
            )
        return ground
