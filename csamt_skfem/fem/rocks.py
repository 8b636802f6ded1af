"""What a cell has besides one conductivity for each axis: a tilt, a permeability, a gradation, and
the user's own forms."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from skfem.assembly.form.form import FormExtraParams
from skfem.quadrature import get_quadrature_tri

from .. import forms
from ..constants import Array, impedivity
from ..errors import InputError
from ..mesh.names import boundary_named, subdomain_named
from ..mesh.section import AIR, Section, Site
from ..model.added_form import AddedForm
from ..model.grids import Graded
from ..model.materials import conductivity
from ..model.model import Model
from ..quadrature import gauss
from .formulation import POTENTIALS
from .system import System

# So many values of a form are worked out at once.
_VALUES = 2_000_000
# A user's form must be symmetric and quadratic in k within this share of its size.
_ROUNDING = 1e-7


class Rocks(NamedTuple):
    """Those of a `model` at a `frequency`, with the tag of each cell among its `regions`.

    Unless `graded`, a cell's own conductivity is taken to hold all of its gradation.
    """

    model: Model
    frequency: float
    regions: Array
    graded: bool = True

    @property
    def tilts(self) -> Array:
        """Each cell's σyz over the root of σyy·σzz, which a factor on its conductivity leaves."""
        _, along, down = self.model.conductivities(self.frequency).T
        return np.asarray(
            (self.model.crossed(self.frequency) / np.sqrt(along * down + 1e-300))[self.regions]
        )

    @property
    def reluctivities(self) -> Array:
        """1 over each cell's relative permeability."""
        return np.asarray(1 / self.model.permeabilities[self.regions])

    def own_matrices(self, system: System) -> tuple[Array, Array]:
        """The `slot` and the `own` of an `Operator`, for the powers 0, 1 and 2 of k."""
        parts = [*(self._of_gradation(system) if self.graded else ())]
        for n, added in enumerate(self.model.forms):
            try:
                parts += self._of_form(system, added)
            except InputError as error:
                raise InputError(f"forms[{n}] on '{added.on}'", error.cause) from None
        cells = np.unique(np.concatenate([np.zeros(0, int), *(one for one, _ in parts)]))
        slot, count = np.full(len(self.regions), -1), system.numbers.shape[1]
        slot[cells], own = (
            np.arange(len(cells)),
            np.zeros((len(cells), 3, count * (count + 1) // 2), complex),
        )
        for some, matrices in parts:
            own[slot[some]] += matrices
        return slot, own

    def _of_gradation(self, system: System) -> Iterator[tuple[Array, Array]]:
        """ζ·(σ − its nominal value)·E·F, over the quarters of each cell."""
        local, weights = quartered_rule(2 * system.order)
        jets, lower = system.reference.jets(local), np.tril_indices(system.numbers.shape[1])
        for tag, material in enumerate(self.model.materials, start=1):
            if not isinstance(material, Graded):
                continue
            for cells in _runs(np.flatnonzero(self.regions == tag), jets.size):
                sigma = 1 / material.at(*system.section.positions(cells, local).T).T
                weight = (
                    (sigma - conductivity(material, 0)[0].real)
                    * weights
                    * system.shapes.size[cells, None]
                )
                fields = POTENTIALS.as_fields(
                    np.moveaxis(system.shapes.maps[cells, None] @ jets, 2, 0)
                )
                (a, y, z), b = (
                    forms.electric(fields[0], fields[1], fields[2], 0),
                    np.asarray(fields[2]),
                )
                (aa, yy, zz, ab, bb) = (
                    (u * weight[..., None]).swapaxes(1, 2) @ v
                    for u, v in ((a, a), (y, y), (z, z), (a, b), (b, b))
                )
                matrices = np.stack([aa + yy + zz, ab + ab.swapaxes(1, 2), bb], axis=1)
                yield cells, impedivity(self.frequency) * matrices[..., *lower]

    def _of_form(self, system: System, added: AddedForm) -> Iterator[tuple[Array, Array]]:
        if added.form is None:
            raise InputError("", "was not stored with its result; give the form again")
        section, count = system.section, system.numbers.shape[1]
        for cells, local, weights, normals in self._where(section, added.on, system.order):
            for run in _runs(np.arange(len(cells)), count**2 * local.shape[1]):
                site = Site(cells[run].repeat(local.shape[1]), local[run].reshape(-1, 2))
                jets = (
                    system.jets(site)
                    .transpose(1, 2, 0)
                    .reshape(-1, count, len(run), local.shape[1])
                )
                places = (
                    section.points[section.cells[site.cells, 0]]
                    + (section.jacobians[site.cells] @ site.local[..., None])[..., 0]
                )
                keywords = {
                    "x": places.T.reshape(2, len(run), -1),
                    "zeta": impedivity(self.frequency),
                    "frequency": self.frequency,
                }
                keywords |= (
                    {} if normals is None else {"n": normals[run].T[..., None] + 0 * keywords["x"]}
                )
                yield cells[run], _by_power(added, jets, keywords, weights[run])

    def _where(
        self, section: Section, name: str, order: int
    ) -> Iterator[tuple[Array, Array, Array, Array | None]]:
        """Distinct cells, with their local points (cells, q, 2), weights, and on a curve
        normals."""
        cells = subdomain_named(self.model, self.regions, name)
        edges = boundary_named(self.model, section, self.regions, name)
        if not (len(cells) or len(edges)):
            raise InputError(
                "", "has nothing to act on: that lies in the air, or is covered by bodies"
            )
        if len(cells):
            local, weights = get_quadrature_tri(2 * order + 2)
            yield (
                cells,
                local.T + np.zeros((len(cells), 1, 1)),
                np.outer(np.abs(section.determinants[cells]), weights),
                None,
            )
            return
        # The air has no scalar potential, so an edge is seen from the earth.
        sides = section.edge_cells[edges]
        owners = np.where(section.tags[sides[:, 0]] == AIR, sides[:, 1], sides[:, 0])
        nodes, weights = gauss(order + 2)
        local = section.on_edges(edges, nodes, owners).local.reshape(len(edges), -1, 2)
        step = np.diff(section.points[section.edges[edges]], axis=1)[:, 0]
        normals = step[:, ::-1] * [-1, 1] / section.edge_lengths[edges, None]
        which = np.argmax(section.cell_edges[owners] == edges[:, None], axis=1)
        for own in (which == n for n in np.unique(which)):
            yield (
                owners[own],
                local[own],
                np.outer(section.edge_lengths[edges[own]], weights),
                normals[own],
            )


def _by_power(added: AddedForm, jets: Array, keywords: dict, weights: Array) -> Array:
    """A form's lower triangles (cells, 3, entries), from its values at four wavenumbers."""
    fields = *POTENTIALS.as_fields(jets[:, :, None]), *POTENTIALS.as_fields(jets[:, None])
    unit, count = 1 / np.ptp(keywords["x"], axis=2).max(), jets.shape[1]

    def at(k: float) -> Array:
        try:
            values = added.form.form(
                *fields, FormExtraParams(keywords | dict(added.keywords) | {"k": k * unit})
            )
            return np.einsum(
                "ijcq,cq->cij", np.broadcast_to(values, (count, count, *weights.shape)), weights
            )
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            cause = f"must take the arguments of forms.curl_curl ({type(error).__name__}: {error})"
            raise InputError("", cause) from error

    zero, plus, minus, twice = map(at, (0, 1, -1, 2))
    odd, even, size = (plus - minus) / 2, (plus + minus) / 2 - zero, np.abs([zero, twice]).max()
    misses = twice - zero - 2 * odd - 4 * even, plus - plus.swapaxes(1, 2)
    for miss, what in zip(
        misses,
        ("finite, and at most quadratic in k", "symmetric in its trial and test fields"),
        strict=True,
    ):
        if not np.abs(miss).max() <= _ROUNDING * size:
            raise InputError("", f"must be {what}")
    return np.stack([zero, odd / unit, even / unit**2], axis=1)[..., *np.tril_indices(count)]


def _runs(items: Array, each: int) -> list[Array]:
    return np.array_split(items, -(-len(items) * each // _VALUES)) if len(items) else []


@functools.cache
def quartered_rule(degree: int) -> tuple[Array, Array]:
    """Points (q, 2) and weights on the unit triangle, exact to a degree in each of its quarters."""
    local, weights = get_quadrature_tri(degree)
    quarters = [local.T / 2 + corner for corner in ([0, 0], [0.5, 0], [0, 0.5])]
    return np.vstack([*quarters, 0.5 - local.T / 2]), np.tile(weights / 4, 4)
