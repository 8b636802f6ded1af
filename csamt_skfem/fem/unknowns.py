"""Which shape functions are unknowns: the air, the outer walls and the gauge."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ..constants import Array
from ..mesh.section import AIR, Section
from .formulation import EX_HX, Formulation


class Walls(NamedTuple):
    """Masks of the rim's edges that are electric walls, for the TE and the TM part of the field.

    The rest of the rim is a magnetic wall. The true field lies between the two, so solving with
    each shows the error that the domain's size causes.
    """

    te: Array
    tm: Array

    @classmethod
    def around(cls, section: Section, electric: bool, plane_wave: bool) -> "Walls":
        """A plane wave needs its own walls at the top and the sides; `electric` sets the rest."""
        if not plane_wave:
            return cls(section.rim & electric, section.rim & electric)
        _, sides, bottom = rim_parts(section)
        return cls(bottom & electric, sides | (bottom & electric))


def rim_parts(section: Section) -> tuple[Array, Array, Array]:
    """Masks of the edges on the top, the sides and the bottom."""
    step = np.abs(np.diff(section.points[section.edges], axis=1)[:, 0])
    sides = section.rim & (step[:, 0] < step[:, 1])
    air = section.tags[section.edge_cells[:, 0]] == AIR
    return section.rim & ~sides & air, sides, section.rim & ~sides & ~air


class Modes(NamedTuple):
    """Which modes to solve for. At k = 0 they do not mix, and one costs an eighth of both."""

    te: bool = True
    tm: bool = True


BOTH_MODES = Modes()


class Support(NamedTuple):
    """Masks of the vertices, edges and cells where one field has unknowns."""

    vertices: Array
    edges: Array
    cells: Array


def _support(section: Section, cells: Array, held: Array) -> Support:
    """Everything that `cells` touch, less the `held` edges and their ends."""
    vertices, edges = np.zeros(len(section.points), bool), np.zeros(len(section.edges), bool)
    vertices[section.cells[cells]] = edges[section.cell_edges[cells]] = True
    vertices[section.edges[held]] = edges[held] = False
    return Support(vertices, edges, cells)


def supports(
    section: Section, formulation: Formulation, walls: Walls, static: bool, modes: Modes
) -> list[Support]:
    """Where each field of the formulation is unknown; `static` means k = 0."""
    earth, everywhere = section.tags != AIR, np.ones(len(section.cells), bool)
    if formulation is EX_HX:
        magnetic = section.rim & ~walls.tm
        if not static:
            return [_support(section, earth, walls.te), _support(section, everywhere, magnetic)]
        magnetic[section.cell_edges[~earth]] = True
        return [_support(section, everywhere, walls.te), _support(section, earth, magnetic)]

    scalar = _support(section, earth, walls.tm)
    roots = np.unique(section.edges[walls.tm])
    if not len(roots):
        roots = np.array([np.argmax(np.where(scalar.vertices, section.points[:, 1], -np.inf))])
        scalar.vertices[roots] = False
    vector = _support(section, everywhere, walls.tm)
    vector.edges[_spanning_tree(section, roots)] = False
    fields = vector, _support(section, everywhere, walls.te), scalar
    nowhere = _support(section, ~everywhere, section.rim)
    return [
        field if wanted else nowhere
        for field, wanted in zip(fields, (modes.tm, modes.te, modes.tm), strict=True)
    ]


def _spanning_tree(section: Section, roots: Array) -> Array:
    """Edges that join every vertex to one of `roots`. Holding them at zero fixes the gauge."""
    count = len(section.points)
    # Ranks stand in for lengths: short edges are preferred, and each weight names its edge.
    by_length = np.argsort(section.edge_lengths, kind="stable")
    ends = np.vstack(
        [section.edges[by_length], np.column_stack([roots, np.full(len(roots), count)])]
    )
    weights = np.concatenate([np.arange(1, len(by_length) + 1), np.full(len(roots), 0.5)])
    tree = minimum_spanning_tree(
        sparse.coo_array((weights, ends.T.astype(np.int32)), shape=(count + 1,) * 2)
    )
    return np.asarray(by_length[tree.data[tree.data >= 1].astype(int) - 1])
