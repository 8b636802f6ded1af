"""Label the outcomes of a run, and derive impedances from its fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..constants import COMPONENTS, FIELDS, MU0, RATIOS, Array
from ..errors import InputError
from ..model.model import Model
from ..model.sources import PlaneWave
from .accuracy import relative_error
from .task import Outcome, Task

DIMS = ("source", "frequency", "station")
_RUN_FACTS = {
    "order": "1",
    "unknowns": "1",
    "wavenumbers": "1",
    "refinements": "1",
    "seconds": "s",
}


def cagniard(impedance: Any, frequency: Any) -> Any:
    """|Z|²/(ωμ0) in ohm·m, for impedances in ohm and frequencies in Hz."""
    return np.abs(impedance) ** 2 / (2 * np.pi * MU0 * frequency)


def model_of(result: xr.Dataset) -> Model:
    """The model that produced a result."""
    if not isinstance(result, xr.Dataset) or "model" not in result.attrs:
        raise InputError("result", "holds no model; pass what simulate() or load_result() returned")
    return Model.from_json(result.attrs["model"])


def assemble(model: Model, finished: Sequence[tuple[Task, Outcome]]) -> xr.Dataset:
    """The dataset of a model from all its outcomes."""
    x, y = model.survey.stations.positions
    frequencies = model.survey.frequencies
    shape = (len(model.sources), len(frequencies))
    fields, errors = np.zeros((*shape, len(x), 6), complex), np.zeros((*shape, len(x), 6))
    facts = {name: np.zeros(shape, float if name == "seconds" else int) for name in _RUN_FACTS}
    facts["formulation"] = np.zeros(shape, "U9")
    for task, outcome in finished:
        where = list(task.group.members), frequencies.index(task.frequency)
        fields[where], errors[where] = outcome.fields, outcome.errors
        for name, values in facts.items():
            values[where] = getattr(outcome, name)

    result = xr.Dataset(
        coords={
            "source": [source.name for source in model.sources],
            "frequency": ("frequency", list(frequencies), {"units": "Hz"}),
            "station": np.arange(len(x)),
            **{
                name: ("station", values, {"units": "m"})
                for name, values in (("x", x), ("y", y), ("z", model.ground_z(y)))
            },
        },
        attrs={
            "title": model.title,
            "tolerance": model.solver.tolerance,
            "version": __version__,
            "model": model.to_json(),
        },
    )
    for name in FIELDS:
        units, column = {"units": "V/m" if name[0] == "e" else "A/m"}, COMPONENTS.index(name)
        result[name] = DIMS, fields[..., column], units
        result[f"{name}_error"] = DIMS, errors[..., column], units
    _add_ratios(result)
    waves = [isinstance(source, PlaneWave) for source in model.sources]
    error = np.array(list(map(relative_error, fields, errors, waves)))
    result["error"] = DIMS, error, {"units": "1"}
    result["flagged"] = DIMS, ~(error <= model.solver.tolerance)
    for name, values in facts.items():
        result[name] = DIMS[:2], values, {"units": _RUN_FACTS[name]} if name in _RUN_FACTS else {}
    if len(model.sources) == 2 and not any(waves):
        result = result.assign(impedance_tensor(result, *result.source.values))
    return result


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
    for mode in ("xy", "yx"):
        impedance = result[f"z{mode}"].values
        rho = cagniard(impedance, result.frequency.values[:, None])
        result[f"rho_{mode}"] = DIMS, rho, {"units": "ohm m"}
        result[f"phase_{mode}"] = DIMS, np.angle(impedance, deg=True), {"units": "degree"}


def impedance_tensor(result: xr.Dataset, first: str, second: str) -> xr.Dataset:
    """`tensor_zxx` to `tensor_zyy` in ohm, `tensor_tzx` and `tensor_tzy`, from two named sources.

    Each has dimensions (frequency, station). `tensor_error` is the estimated error relative to
    the tensor's norm; it grows where the two magnetic fields are nearly parallel.
    """
    for name in (first, second):
        if name not in result.source.values:
            raise InputError("source", f"the result has no source '{name}'")
    pair = result.sel(source=[first, second]).transpose("frequency", "station", "source", ...)

    def matrix(*names: str) -> Array:
        return np.stack([pair[name].values for name in names], axis=-2)

    # Scaling each source to unit H keeps unequal currents out of the condition number.
    size = np.linalg.norm(matrix("hx", "hy"), axis=-2, keepdims=True) + 1e-300
    magnetic = matrix("hx", "hy") / size
    independence = np.abs(np.linalg.det(np.nan_to_num(magnetic)))
    defined = (independence > 1e-6)[..., None, None]
    inverse = np.linalg.inv(np.where(defined, magnetic, np.eye(2)))
    transfer = np.where(defined, matrix("ex", "ey", "hz") / size @ inverse, complex(np.nan, np.nan))
    doubt = matrix("ex_error", "ey_error") + np.abs(transfer[..., :2, :]) @ matrix(
        "hx_error", "hy_error"
    )
    norms = np.linalg.norm([doubt / size @ np.abs(inverse), transfer[..., :2, :]], axis=(-2, -1))
    tensor = xr.Dataset(coords=pair.drop_dims("source").coords)
    for row, prefix in enumerate(("zx", "zy", "tz")):
        for column, axis in enumerate("xy"):
            units = {"units": "ohm" if row < 2 else "1"}
            tensor[f"tensor_{prefix}{axis}"] = DIMS[1:], transfer[..., row, column], units
    return tensor.assign(tensor_error=(DIMS[1:], norms[0] / norms[1], {"units": "1"}))
