"""Label the outcomes of a run, and derive impedances from its fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..constants import COMPONENTS, EX, EY, FIELDS, HX, HY, HZ, MU0, RATIOS, TRANSFERS, Array
from ..errors import InputError
from ..model import layout
from ..model.model import Model
from ..terrain.flat import described, flattened
from .accuracy import Measure, relative_error
from .task import Outcome, Task

DIMS = ("source", "frequency", "station")
_RUN_FACTS = ["order", "unknowns", "wavenumbers", "refinements", "seconds"]
_FACTS_IN_3D = ["order_3d", "modes", "iterations", "converged"]
_FACT_TYPES: dict[str, Any] = {"seconds": float, "formulation": "U9", "converged": bool}
# The components that make up the rows and the columns of a transfer function.
_OUTPUTS, _INPUTS = [EX, EY, HZ], [HX, HY]
_ELEMENTS = {name: (_OUTPUTS.index(a), _INPUTS.index(b)) for name, (a, b) in TRANSFERS.items()}
# Two unit fields H that span less than this are parallel.
_INDEPENDENT = 1e-6


def cagniard(impedance: Any, frequency: Any) -> Any:
    """|Z|²/(ωμ0) in ohm·m, for impedances in ohm and frequencies in Hz.

    Returns:
        The apparent resistivity, in the shape of the arguments.

    Examples:
        >>> float(cs.cagniard(0.0281, 1.0).round())
        100.0
    """
    return np.abs(impedance) ** 2 / (2 * np.pi * MU0 * frequency)


def model_of(result: xr.Dataset) -> Model:
    """The model that produced a result.

    Returns:
        The `Model`.
    """
    if not isinstance(result, xr.Dataset) or "model" not in result.attrs:
        raise InputError("result", "holds no model; pass what simulate() or load_result() returned")
    return Model.from_json(result.attrs["model"])


def assemble(model: Model, finished: Sequence[tuple[Task, Outcome]]) -> xr.Dataset:
    """The dataset of a model from all its outcomes."""
    x, y, z = model.station_centres.T
    depth = z - model.ground_at(x, y)
    frequencies, measures = model.survey.frequencies, [Measure.of(model, s) for s in model.sources]
    shape = (len(model.sources), len(frequencies))
    # The first axis holds the two polarisations, of which most sources have one.
    apart = np.zeros((1 + (Measure.POLARISED in measures), *shape, len(x), 6), complex)
    doubts, error = np.zeros(apart.shape), np.zeros((*shape, len(x)))
    names = [*_RUN_FACTS, *_FACTS_IN_3D * model.solid, "formulation"]
    facts = {name: np.zeros(shape, _FACT_TYPES.get(name, int)) for name in names}
    facts.get("converged", np.zeros(0, bool)).fill(True)
    recorded = np.zeros(error.shape, bool)
    for task, outcome in finished:
        members, index = list(task.group.members), frequencies.index(task.frequency)
        for whole, part in ((apart, outcome.fields), (doubts, outcome.errors)):
            rows = part.reshape(len(members), -1, len(x), 6).swapaxes(0, 1)
            whole[: len(rows), members, index] = rows
        relative = relative_error(outcome.fields, outcome.errors, measures[members[0]])
        error[members, index] = relative.reshape(len(members), -1, len(x)).max(axis=1)
        recorded[members, index] = [model.served(model.sources[n]) for n in members]
        for name, values in facts.items():
            values[members, index] = getattr(outcome, name)
    in_air = depth < -layout.ON_GROUND
    undefined = ~recorded[..., None] | np.outer(in_air, np.arange(6) < HX)
    apart[:, undefined], doubts[:, undefined] = complex(np.nan, np.nan), np.nan
    fields, errors = apart.sum(axis=0), doubts.sum(axis=0)

    result = xr.Dataset(
        coords={
            "source": [source.name for source in model.sources],
            "frequency": ("frequency", list(frequencies), {"units": "Hz"}),
            "station": np.arange(len(x)),
            **{
                name: ("station", values, {"units": "m"})
                for name, values in (("x", x), ("y", y), ("z", z))
            },
        },
        attrs={
            "title": model.title,
            "tolerance": model.solver.tolerance,
            "version": __version__,
            "displacement_currents": int(model.solver.displacement_currents),
            "model": model.to_json(),
            **({"terrain": described(flattened(model))} if model.terrain else {}),
        },
    )
    for name in (
        *FIELDS,
        *["ez"] * (model.survey.stations.turned or bool(np.any(np.abs(depth) >= layout.ON_GROUND))),
    ):
        units, column = {"units": "V/m" if name[0] == "e" else "A/m"}, COMPONENTS.index(name)
        result[name] = DIMS, fields[..., column], units
        result[f"{name}_error"] = DIMS, errors[..., column], units
    _add_ratios(result)
    if len(apart) == 2:
        _add_full_tensor(result, apart, doubts, np.array(measures) == Measure.POLARISED)
    _add_curves(result)
    result["error"] = DIMS, np.where(recorded, error, np.nan), {"units": "1"}
    result["flagged"] = DIMS, recorded & ~(error <= model.solver.tolerance)
    for name, values in facts.items():
        units = {"units": "s" if name == "seconds" else "1"} if values.dtype.kind in "fi" else {}
        result[name] = DIMS[:2], values, units
    if measures == [Measure.VECTORS] * 2:
        result = result.assign(impedance_tensor(result, *result.source.values))
    return result


def _add_full_tensor(result: xr.Dataset, apart: Array, doubts: Array, waves: Array) -> None:
    """For the sources in the mask `waves`, every element from their two polarisations."""
    transfer, error = _transfer(*(np.moveaxis(a[:, waves], 0, -1) for a in (apart, doubts)))
    for name, (row, column) in _ELEMENTS.items():
        for key, values in ((name, transfer), (f"{name}_error", error)):
            if key not in result:
                nothing = np.nan * np.ones(result.zxy.shape, values.dtype)
                result[key] = DIMS, nothing, {"units": "1" if row == 2 else "ohm"}
            result[key].values[waves] = values[..., row, column]


def _add_ratios(result: xr.Dataset) -> None:
    magnetic = np.hypot(np.abs(result.hx.values), np.abs(result.hy.values))
    for name, (above, below) in RATIOS.items():
        divisor, doubt = result[below].values, result[f"{below}_error"].values
        # On a null of H the divisor is nothing but numerical noise.
        noise = np.clip(3 * np.nan_to_num(doubt), 1e-8 * magnetic, 0.01 * magnetic)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(
                np.abs(divisor) > noise, result[above].values / divisor, complex(np.nan, np.nan)
            )
            error = (result[f"{above}_error"].values + np.abs(ratio) * doubt) / np.abs(divisor)
        units = {"units": "1" if name == "tzy" else "ohm"}
        result[name], result[f"{name}_error"] = (DIMS, ratio, units), (DIMS, error, units)


def _add_curves(result: xr.Dataset) -> None:
    for mode in ("xy", "yx"):
        impedance = result[f"z{mode}"].values
        rho = cagniard(impedance, result.frequency.values[:, None])
        result[f"rho_{mode}"] = DIMS, rho, {"units": "ohm m"}
        result[f"phase_{mode}"] = DIMS, np.angle(impedance, deg=True), {"units": "degree"}


def impedance_tensor(result: xr.Dataset, first: str, second: str) -> xr.Dataset:
    """`tensor_zxx` to `tensor_zyy` in ohm, `tensor_tzx` and `tensor_tzy`, from two named sources.

    Each has dimensions (frequency, station). `tensor_error` is the estimated error relative to
    the tensor's norm; it grows where the two magnetic fields are nearly parallel.

    Returns:
        A Dataset over (frequency, station).
    """
    for name in (first, second):
        if name not in result.source.values:
            raise InputError("source", f"the result has no source '{name}'")
    pair = result.sel(source=[first, second]).transpose("frequency", "station", "source", ...)

    fields, errors = (
        np.stack([pair.get(name + suffix, pair.hz).values for name in COMPONENTS], axis=-2)
        for suffix in ("", "_error")
    )
    transfer, error = _transfer(fields, errors.real)
    norms = np.linalg.norm([error[..., :2, :], transfer[..., :2, :]], axis=(-2, -1))
    tensor = xr.Dataset(coords=pair.drop_dims("source").coords)
    for name, (row, column) in _ELEMENTS.items():
        units = {"units": "ohm" if row < 2 else "1"}
        tensor[f"tensor_{name}"] = DIMS[1:], transfer[..., row, column], units
    return tensor.assign(tensor_error=(DIMS[1:], norms[0] / norms[1], {"units": "1"}))


def _transfer(fields: Array, errors: Array) -> tuple[Array, Array]:
    """(Ex, Ey, Hz) over (Hx, Hy), and its error; (..., 3, 2) from two sources' (..., 6, 2)."""
    inputs, outputs = _INPUTS, _OUTPUTS
    # Scaling each source to unit H keeps unequal currents out of the condition number.
    size = np.linalg.norm(fields[..., inputs, :], axis=-2, keepdims=True) + 1e-300
    with np.errstate(invalid="ignore"):
        fields, errors = fields / size, errors / size
    magnetic = fields[..., inputs, :]
    defined = (np.abs(np.linalg.det(np.nan_to_num(magnetic))) > _INDEPENDENT)[..., None, None]
    inverse = np.linalg.inv(np.where(defined, magnetic, np.eye(2)))
    transfer = np.where(defined, fields[..., outputs, :] @ inverse, complex(np.nan, np.nan))
    doubt = errors[..., outputs, :] + np.abs(transfer) @ errors[..., inputs, :]
    return transfer, doubt @ np.abs(inverse)
