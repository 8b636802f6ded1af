"""Ex and Hx of the field that bodies add to the analytic field of flat layers."""

import numpy as np

from ..constants import Array
from ..kernel.factorise import Load
from ..kernel.lanes import LANES
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..layered.strike import DipoleRow, StrikePrimary
from ..mesh.section import AIR
from .formulation import EX_HX
from .problem import Problem, Setting
from .system import real_product


class SecondaryField(Problem):
    """The bodies' contrast with `layers`, times the layers' own E, is the source.

    A static problem with a finite source is the decoupled approximation, driven by the layered
    field in the plane of the receivers.
    """

    formulation = EX_HX

    def __init__(self, setting: Setting, order: int, electric_walls: bool, layers: Layers) -> None:
        super().__init__(setting, order, electric_walls)
        section, touches = setting.section, self.probes.touches
        ground = section.ground.z[0]
        host = layers.index(section.centres[:, 1] - ground)
        background = np.column_stack([layers.horizontal, layers.horizontal, layers.vertical])[host]
        self._contrast = setting.sigma[setting.materials] - background
        self._contrast[section.tags == AIR] = 0
        self.loaded = np.flatnonzero(self._contrast.any(axis=1))
        self._outcrop = np.flatnonzero(self._contrast[touches.site.cells].any(axis=1))
        y, z = section.positions(self.loaded, self.system.reference.local).reshape(-1, 2).T
        y = np.concatenate([y, touches.y[self._outcrop]])
        depth = np.concatenate([z - ground, np.zeros(len(self._outcrop))])
        if setting.static or not len(y):
            fields = np.zeros((len(y), 3, len(setting.patterns), LANES), complex)
            x = np.full(len(y), setting.receivers.strands[0].x[0])
            for n, source in enumerate(setting.sources if len(y) else ()):
                fields[:, :, n] = source_fields(layers, source, x, y, depth)[:, :3, None]
            self._primary = lambda k, chosen: fields[:, :, chosen]
        else:
            rows = [
                DipoleRow(p.along_strike, p.strand.y, p.strand.weights * p.moment.sum())
                for p in setting.patterns
            ]
            self._primary = StrikePrimary(layers, rows, y, depth).electric

    def load(self, k: Array, chosen: slice) -> tuple[Load, Array | float]:
        setting, reference, cells = self.setting, self.system.reference, self.loaded
        primary = self._primary(k, chosen)
        inside, loads = len(cells) * len(reference.weights), primary.shape[2]
        forcing = self.formulation.forcing(k, setting.zeta, setting.sigma)[setting.materials[cells]]
        contrast = self._contrast[cells] * self.system.shapes.size[cells, None]
        # (cells, lanes, jets, 3) from E to the load on each jet of the unit triangle.
        table = np.einsum("cja,cjel,ce->clae", self.system.shapes.maps[cells], forcing, contrast)
        field = primary[:inside].reshape(len(cells), len(reference.weights), 3, loads, LANES)
        jets = table[:, None] @ field.transpose(0, 3, 4, 2, 1)
        tests = (reference.at_quadrature * reference.weights[:, None, None]).transpose(1, 0, 2)
        tests = tests.reshape(-1, tests.shape[2])
        values = (jets.reshape(-1, len(tests)) @ tests).reshape(
            len(cells), loads, LANES, tests.shape[1]
        )
        load = self.system.load(cells, np.moveaxis(values, 3, 1))
        return load, self._at_outcrops(k, primary[inside:]) if len(self._outcrop) else 0.0

    def _at_outcrops(self, k: Array, primary: Array) -> Array:
        """Where a body crops out, its current is part of the field at the station."""
        setting, cells = self.setting, self.probes.touches.site.cells[self._outcrop]
        response = self.formulation.fields_of_current(k, setting.zeta, setting.sigma)
        fields = np.einsum(
            "pcel,pe,penl->pcnl", response[setting.materials[cells]], self._contrast[cells], primary
        )
        return self.probes.mixed(real_product(self.probes.gather[:, self._outcrop], fields))
