"""Fields at one frequency over a volume of cells, and their derivatives by ln resistivity.

The cells are bodies of finite strike in the job's own 2D earth, and the engine is theirs.
"""

import numpy as np
from scipy import sparse

from ...constants import PARITY, Array
from ...fem.mode_factors import precision_for
from ...fem.modes import StrikeModes
from ...fem.scattering import Scattering
from ...fem.system import real_product
from ...fem.volume import Block
from ...forward.finite import REACH, incident_on
from ...forward.solid import Solid, added_by, nodes_along_strike, rocks_of
from ...kernel.factorise import Factors
from ...kernel.lanes import LANES
from ...mesh.along_strike import StrikeMesh
from ...terrain.flat import to_true_fields
from ..parameters.properties import Scaling
from .jobs import Job, Level, Wanted

# The 2D earth's own field costs little, so it is solved this many orders higher.
_BACKGROUND_ORDERS = 1
# Work with fewer than this share of the factors kept would take many times as long.
_LEAST_KEPT = 0.2
# A cell is not taken to amplify a sensor's field by more than this.
_MOST_AMPLIFIED = 2.0
# The factors of all frequencies are held from step to step if they fit in this share of the memory.
_LASTING = 0.1


def strike_mesh(job: Job) -> StrikeMesh:
    """An element for each slab, and padding."""
    edges, x = np.array(job.edges), job.model.arms.start[:, 0]
    first, last = min(edges[0], x.min()), max(edges[-1], x.max())
    ends = first - (edges[1] - edges[0]), last + (edges[-1] - edges[-2])
    nodes = np.unique([*edges, first, last, *ends])
    mesh = StrikeMesh(nodes, np.zeros(len(nodes) - 1, int))
    return mesh.padded(first, last, REACH * np.ptp(nodes))


class VolumeSensitivities:
    """The operations of `Sensitivities`, where `scaling` has a real factor for each slab and cell.

    Making one checks the memory, and does no work yet.
    """

    def __init__(self, job: Job, level: Level, wanted: Wanted, scaling: Scaling) -> None:
        self._job, self._level, self._wanted, scale = job, level, wanted, scaling.factor[:, 0]
        self._layout, problem, _ = job.prepared(level)
        mesh, slabs = strike_mesh(job), len(job.edges) - 1
        slab = np.searchsorted(job.edges, mesh.middles) - 1
        block = Block(
            np.flatnonzero(job.owner < job.parameters), np.flatnonzero((slab >= 0) & (slab < slabs))
        )
        self._where = np.ix_(slab[block.elements], job.owner[block.cells])
        conduction = self._in_prisms(scale) * (job.sigma - job.displacement)[block.cells, None]
        sigma = conduction + job.displacement[block.cells, None]
        memory = 1e9 * job.model.solver.max_memory
        # A trial, its Jacobian and its gradient share the fields, and all steps share the factors.
        key = level._replace(bent=False, coils=0.0, spacing=1.0), "3D"
        self._kept = job.memory.setdefault(key, {}) if level.reused else {}
        if "scattering" in self._kept:
            scattering = self._kept["scattering"].with_sigma([sigma])
        else:
            background = self._layout.without_plane_wave(problem)
            modes = StrikeModes(mesh.nodes, mesh.degrees(level.order))
            scattering = Scattering(
                background, modes, [block], [sigma], memory, _LEAST_KEPT, level.residual
            )
            share = memory * _LASTING / len(job.model.survey.frequencies)
            if level.reused and scattering.lasts_within(share):
                self._kept["scattering"] = scattering
        self._scattering: Scattering = scattering
        self._volume, (part,) = scattering.volume, scattering.volume.parts
        self._conduction = (
            self._volume.filled([conduction]) if job.displacement.any() else scattering.sigma
        )
        self._by_cell = sparse.csr_array(
            (np.ones(len(block.cells)), (job.owner[block.cells], np.arange(len(block.cells)))),
            (job.parameters, len(block.cells)),
        )
        self._by_slab = np.eye(slabs)[slab[scattering.modes.element[part.points]]]
        self._areas = np.abs(job.section.determinants[block.cells]) / 2
        self._problem, self._scale = problem, scale

    def _in_prisms(self, values: Array) -> Array:
        """Values by parameter in the shape (cells, elements, 3)."""
        own = values.reshape(-1, self._job.parameters)[self._where].T
        return np.repeat(own[..., None], 3, axis=2)

    @property
    def _inside(self) -> list[Array]:
        """Each row's whole E in the cells. The last is kept, since derivatives ask for it again."""
        precision = precision_for(self._level.residual)
        if "incident" not in self._kept:
            incident = incident_on(self._layout, self._problem, self._volume)
            self._kept["incident"] = incident.astype(precision)
        if not np.array_equal(self._kept.get("scale", ()), self._scale):
            inside: list[Array] = [self._whole(e).astype(precision) for e in self._kept["incident"]]
            self._kept |= {"scale": self._scale, "inside": inside, "added": None}
        return list(self._kept["inside"])

    def _whole(self, incident: Array) -> Array:
        if not self._scattering.contrast.any():
            return incident
        found = self._scattering.solve(incident)
        if found.residual > self._level.residual:
            raise ArithmeticError(f"the iteration at {self._job.frequency:g} Hz did not converge")
        return found.solution

    def _at_stations(self, currents: list[Array]) -> Array:
        fields = self._layout.receivers.measure(self._scattering.at_receivers(currents))
        return np.moveaxis(fields, 2, 0)

    def compute(self) -> Array:
        """The fields."""
        if "background" not in self._kept:
            level = self._level._replace(order=self._level.order + _BACKGROUND_ORDERS, reused=False)
            layout, problem, transform = self._job.prepared(level)
            self._kept["background"] = layout.fields(transform, problem.spectra(transform.k))
        if self._level.bent:
            return np.asarray(self._under_the_terrain(self._kept["background"])[self._wanted])
        inside = self._inside
        if self._kept["added"] is None:
            self._kept["added"] = self._at_stations([self._scattering.current(e) for e in inside])
        return np.asarray((self._kept["background"] + self._kept["added"])[self._wanted])

    def _under_the_terrain(self, background: Array) -> Array:
        job, edges = self._job, np.array(self._job.edges)
        nodes = nodes_along_strike(job.model, job.sources, 1.0)
        # The slabs' own edges take the place of the nodes that are near them.
        apart = np.abs(nodes[:, None] - edges).min(axis=1) > 0.45 * np.gradient(nodes)
        nodes = np.union1d(edges, nodes[apart])
        mesh = StrikeMesh(nodes, np.zeros(len(nodes) - 1, int))
        slab, tags, table = (
            np.searchsorted(edges, mesh.middles) - 1,
            job.section.tags,
            rocks_of(job.model, job.frequency),
        )
        cells, elements = (
            np.flatnonzero(job.owner < job.parameters),
            np.flatnonzero((slab >= 0) & (slab < len(edges) - 1)),
        )
        own = table[tags[cells], None] + np.zeros((len(elements), 1))
        scale = self._scale.reshape(-1, job.parameters)[np.ix_(slab[elements], job.owner[cells])].T
        own[..., :3] += (scale[..., None] - 1) * (job.sigma - job.displacement)[cells, None]
        rock = tags[:, None] + 0 * slab
        rock[np.ix_(cells, elements)] = len(table) + np.arange(scale.size).reshape(scale.shape)
        everywhere = np.arange(len(tags)), np.arange(len(slab))
        solid = Solid(
            job.model, mesh, *everywhere, rock, np.vstack([table, own.reshape(-1, 5)]), tags, False
        )
        added = added_by(self._layout, self._problem, solid, background)
        if not added.converged:
            raise ArithmeticError(f"the iteration at {job.frequency:g} Hz did not converge")
        return np.asarray(
            np.einsum(
                "sab,rsb->rsa",
                to_true_fields(job.model, self._level.order),
                background + added.fields,
            )
        )

    def jvec(self, vector: Array) -> Array:
        """The Jacobian times a change in the parameters."""
        scattering = self._scattering
        change = -self._conduction * self._volume.filled([self._in_prisms(vector)])
        currents = [self._volume.times(change, e) for e in self._inside]
        currents = [j + scattering.current(self._whole(scattering.green(j))) for j in currents]
        return np.asarray(self._at_stations(currents)[self._wanted])

    def jtvec(self, vector: Array) -> Array:
        """A weight for each field times the Jacobian, by one solve for each source."""
        weights = np.zeros((*self._layout.wanted.shape, 6), complex)
        weights[self._wanted] = vector
        rows = np.flatnonzero(weights.any(axis=(1, 2)))
        products = np.zeros(self._volume.size, complex)
        if len(rows):
            spread = self._layout.receivers.mixing.T @ weights[rows].reshape(len(rows), -1).T
            adjoints = self._scattering.from_receivers(spread.reshape(-1, 6, len(rows)))
            for row, adjoint in zip(rows, adjoints, strict=True):
                products -= self._inside[row].astype(complex) * self._whole(adjoint)
        products = self._volume.times(self._conduction, products)
        by_prism = next(self._volume.views(products)).sum(axis=(0, 2))
        return np.asarray((self._by_cell @ by_prism @ self._by_slab).T.ravel())

    def jacobian(self) -> Array:
        """The derivatives (fields, parameters), at the cost of one iterative solve for each."""
        return np.array([self.jtvec(unit) for unit in np.eye(len(self._wanted.row))])

    def rough_jacobian(self) -> Array:
        """`jacobian` with no iteration, from means over each cell.

        A sensor's field is that in the 2D earth, changed in each cell as the source's field is.
        """
        currents, (row, station, component) = self._weighted_currents(), self._wanted
        entries = self._layout.receivers.mixing[6 * station + component].tocoo()
        strand, part = np.divmod(entries.col, 6)
        # They are those of the 2D earth, which no step changes.
        if (key := ("sensors", strand.tobytes(), part.tobytes())) not in self._kept:
            self._kept[key] = self._sensor_fields(strand, part)
        sensors, sensor_of = self._kept[key]
        modes, (block,) = self._scattering.modes, self._volume.parts
        to_slabs = self._by_slab.T * modes.scale[block.points]
        shapes = np.array(
            [to_slabs @ f[block.points] for f in (modes.psi, modes.phi, modes.phi)], np.float32
        )
        along = modes.along(self._layout.receivers.strands)[:, strand, PARITY[part]] * entries.data
        found = np.zeros((len(row), currents[0, 0].size), np.complex64)
        for (sensor, source), own in _groups(sensor_of, row[entries.row]):
            # (slabs, cells, modes): what a unit of each mode of this sensor adds to each cell.
            kernel = sum(
                current[..., None] * field * shape[:, None]
                for current, field, shape in zip(
                    currents[source], sensors[sensor], shapes, strict=True
                )
            )
            rows, index = np.unique(entries.row[own], return_inverse=True)
            weights = (along[:, own] @ np.eye(len(rows))[index]).astype(np.complex64)
            found[rows] += weights.T @ np.reshape(kernel, (found.shape[1], -1)).T
        return found

    def _integrals(self, vector: Array) -> Array:
        """The integral of a field over each cell; shape (3, slabs, cells)."""
        lengths = self._scattering.modes.scale[self._volume.parts[0].points]
        prisms = next(self._volume.views(vector))[:, :, 0] * np.sqrt(self._areas)[:, None] * lengths
        return np.array([(self._by_cell @ one @ self._by_slab).T for one in prisms])

    def _weighted_currents(self) -> Array:
        """−σE in each cell, times the ratio of its E to the 2D earth's; (rows, 3, slabs, cells)."""
        volumes = np.outer(np.diff(self._job.edges), self._by_cell @ self._areas)
        currents = []
        for whole, incident in zip(self._inside, self._kept["incident"], strict=True):
            now, before = self._integrals(whole), self._integrals(incident)
            ratio = (now * before.conj()).sum(axis=0) / ((np.abs(before) ** 2).sum(axis=0) + 1e-300)
            ratio /= np.maximum(1, np.abs(ratio) / _MOST_AMPLIFIED)
            current = self._integrals(self._volume.times(self._conduction, whole))
            mean = current / np.where(volumes, volumes, 1)
            currents.append(-mean * ratio)
        return np.array(currents, np.complex64)

    def _sensor_fields(self, strand: Array, component: Array) -> tuple[Array, Array]:
        """The integrals (sensors, 3, cells, modes) of E for sensors that differ in more than x,
        and the sensor of each given strand and component."""
        receivers, problem, modes = (
            self._layout.receivers,
            self._scattering.problem,
            self._scattering.modes,
        )
        places: dict[tuple[bytes, ...], int] = {}
        alike = np.array(
            [
                places.setdefault(tuple(a.tobytes() for a in (s.y, s.z, s.weights, voltage)), n)
                for n, (s, voltage) in enumerate(
                    zip(receivers.strands, receivers.voltage, strict=True)
                )
            ]
        )
        distinct, sensor_of = np.unique(6 * alike[strand] + component, return_inverse=True)
        (part,), count = self._volume.parts, self._job.parameters
        mean = sparse.kron(self._by_cell * np.sqrt(self._areas), np.eye(1, part.shape[2]), "csr")
        rows = [
            (
                sparse.kron(np.eye(own.stop - own.start), mean, "csr") @ matrix,
                used,
            )
            for own, used, matrix, _, _ in part.terms
        ]
        fields = np.zeros((len(distinct), 3, count, len(modes.k)), np.complex64)

        def work(lanes: slice, factors: Factors) -> None:
            for chosen in problem.chunks(len(distinct)):
                own = distinct[chosen]
                weights = np.zeros((6 * len(receivers.strands), len(own), LANES), complex)
                weights[own, np.arange(len(own))] = -problem.setting.zeta
                load = problem.adjoint_load(modes.k[lanes], weights.reshape(-1, 6, len(own), LANES))
                solution = factors.solve(load, self._volume.unknowns)
                a, b, rest = (real_product(matrix, solution[used]) for matrix, used in rows)
                vector = np.concatenate([a + b * modes.k[lanes], rest])
                fields[chosen, ..., lanes] = vector.swapaxes(0, 1).reshape(
                    len(own), 3, count, LANES
                )

        self._scattering.each_batch(work, np.append(self._volume.cells, problem.probes.cells))
        return fields, sensor_of


def _groups(first: Array, second: Array) -> list[tuple[Array, Array]]:
    """Each distinct pair of values, and where it occurs."""
    pairs, index = np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)
    places = np.split(
        np.argsort(index.ravel(), kind="stable"), np.cumsum(np.bincount(index.ravel()))[:-1]
    )
    return list(zip(pairs, places, strict=True))
