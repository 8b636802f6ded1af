"""Responses as a differentiable function of ln resistivity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...constants import Array
from ...data.observations import AXES, part_of
from ...errors import InputError
from ...forward.adapt import first_order
from ...forward.readings import QUOTIENTS, Readings
from ...model.base import suggestion
from ...model.model import Model
from ..parameters.tiling import Parameters
from ..parameters.volume import Cells, ParameterVolume
from .fields import FieldMap
from .jobs import Level

# The component and the part of each response.
_RESPONSES = {
    **{name: (name, "real" if name in AXES else "complex") for name in QUOTIENTS},
    **{f"{part}_{mode}": (f"z{mode}", part) for part in ("rho", "phase") for mode in ("xy", "yx")},
}
# Each order costs several times more in 3D, and the cells are many.
_ORDER_IN_3D = 2


class ForwardOperator:
    """Maps ln resistivity (ln ohm·m) by region or by cell to responses, on meshes that stay fixed.

    There is no error control here: set `order` higher to see how much the values move.

    Args:
        model: Gives the meshes, the survey and the starting values.
        responses: Names from ex to hz, zxx to zyy, tzx, tzy, rho_xy, rho_yx, phase_xy, phase_yx,
            and the half-axes of the horizontal ellipses: e_major, e_minor, h_major, h_minor.
        cells: A `ParameterMesh`, or in 3D a `ParameterVolume`; without it, `model.regions`.
        fixed: Names of regions that keep their resistivity.
        mask: Which data to compute, of shape (responses, sources, frequencies, stations).
        workers: As for `simulate`, like `executor`.

    Attributes:
        start: The model's own parameters. Anisotropy and dispersion keep their proportions.
        free: Mask of the parameters that have any effect.
        shape: That of `mask`. Data come in its order, flattened.
    """

    def __init__(
        self,
        model: Model,
        responses: str | Sequence[str],
        cells: Cells | None = None,
        *,
        fixed: Sequence[str] = (),
        mask: Any = True,
        workers: int | None = None,
        executor: Any = None,
    ) -> None:
        responses = [responses] if isinstance(responses, str) else list(responses)
        for name in set(responses) - set(_RESPONSES):
            raise InputError("responses", f"'{name}' is unknown; {suggestion(name, _RESPONSES)}")
        solid, frequencies = isinstance(cells, ParameterVolume), np.array(model.survey.frequencies)
        self.model = model
        self.order = model.solver.order or (_ORDER_IN_3D if solid else first_order(model))
        stations = len(model.survey.stations.positions[0])
        self.shape = (len(responses), len(model.sources), len(frequencies), stations)
        response, source, frequency, station = np.nonzero(np.broadcast_to(mask, self.shape))
        component, self._part = np.array([_RESPONSES[name] for name in responses])[response].T
        self._frequency, self._real = frequencies[frequency], self._part != "complex"
        # The mask alone says which data are wanted.
        sources = [one.replace(frequencies=None, stations=None) for one in model.sources]
        model = model.model_copy(update={"sources": tuple(sources)})
        self._readings = Readings(
            model, component, source=source, frequency=frequency, station=station, solid=solid
        )
        parameters = Parameters(model, cells, fixed=fixed, uniform=True)
        self._fields = FieldMap(parameters, self._readings.entries, (workers, executor))
        self.start, self.free, self.tags = parameters.start, parameters.free, parameters.tags

    @property
    def _level(self) -> Level:
        return Level(self.order, self.model.solver.tolerance)

    def _evaluate(self, log_rho: Any) -> tuple[Array, sparse.csr_array]:
        """The responses, and their derivatives by the fields; a real one takes the real part."""
        values, slopes = self._readings.of(self._fields.compute(log_rho, self._level))
        responses, factors = part_of(values, self._part, self._frequency)
        return responses, sparse.diags_array(factors + 0j) @ slopes

    def predict(self, log_rho: Any = None) -> Array:
        """The responses, shape (data,); complex unless all are real quantities."""
        return self._evaluate(log_rho)[0]

    def linearise(self, log_rho: Any = None) -> tuple[Array, Array]:
        """The responses, and their Jacobian of shape (data, parameters)."""
        responses, slopes = self._evaluate(log_rho)
        jacobian = self._fields.jacobian(log_rho, self._level, slopes)
        jacobian[self._real] = jacobian[self._real].real
        return responses, jacobian.real if self._real.all() else jacobian

    def linear_operator(self, log_rho: Any = None) -> LinearOperator:
        """The Jacobian as a real operator that is never stored; each product is one more solve.

        For complex responses its rows are all the real parts, then all the imaginary parts.
        """
        slopes, level = self._evaluate(log_rho)[1], self._level
        if not self._real.all():
            slopes = sparse.vstack([slopes, sparse.diags_array(-1j * ~self._real) @ slopes], "csr")
        return LinearOperator(
            (slopes.shape[0], len(self.start)),
            lambda vector: (slopes @ self._fields.jvec(log_rho, level, vector.ravel())).real,
            lambda vector: self._fields.jtvec(log_rho, level, slopes.T @ vector.ravel()).real,
            dtype=float,
        )
