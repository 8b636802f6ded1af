"""Layered earths that stand in for a section: a column, a path average, or a fit to data."""

import functools
from typing import Any

import numpy as np

from ..constants import MU0, Array
from ..errors import InputError
from ..forward.responses import cagniard
from ..layered.surface import SurfaceResponse
from ..mesh.columns import columns_under
from ..model.earth import Earth
from ..model.materials import nominal_resistivity
from ..model.model import Model
from ..model.sources import Line, PlaneWave, Source
from .layer_fit import Belief, fit_stack

_PATH_COLUMNS = 16


def equivalent_earth(
    model: Model, y: float, towards: Source | None = None, x: float = 0.0
) -> Earth:
    """The column under the station at `y` in m, with depths counted from the ground.

    With a source as `towards`, it is the geometric mean of the columns between the two. Bodies
    that end count where they lie at the station's `x`.

    Returns:
        Flat layers.
    """
    columns = np.array([y])
    if towards is not None and not isinstance(towards, PlaneWave):
        end = towards.y if isinstance(towards, Line) else towards.path[:, 1].mean()
        columns = y + (end - y) * (np.arange(_PATH_COLUMNS) + 0.5) / _PATH_COLUMNS
    tops, tags = columns_under(model, columns, x)
    if model.terrain or not model.is_plain:
        cause = (
            "has terrain, or graded, tilted or magnetic rock, for which no layers stand; "
            "give your own"
        )
        raise InputError("model", cause)
    materials: list[Any] = [model.materials[tag - 1] for tag in tags[0]]
    if len(columns) > 1:
        log_rho = np.log([nominal_resistivity(material) for material in model.materials])
        materials = np.exp(log_rho[tags - 1].mean(axis=0)).tolist()
    relative = np.array([region.permittivity for region in model.regions])[tags - 1].mean(axis=0)
    pairs = list(zip(materials, relative, strict=True))
    kept = [n for n in range(len(tops)) if not n or pairs[n] != pairs[n - 1]]
    return Earth(
        resistivity=[materials[n] for n in kept],
        thickness=np.diff(tops[kept]),
        permittivity=relative[kept] if np.ptp(relative) else relative[0],
    )


def fit_layers(
    impedance: Any,
    frequency: Any,
    source: Source,
    x: float,
    y: float,
    *,
    azimuth: float,
    error: Any = 0.03,
    use_phase: Any = True,
    displacement_currents: bool = False,
) -> tuple[Earth, float]:
    """The smoothest layers that explain one station's sounding with its source, and the RMS misfit.

    `impedance` in ohm is E along `azimuth` (degrees) over the H at right angles, of either sign,
    and `error` is relative. NaN values are left out.

    Returns:
        The `Earth`, and the RMS.
    """
    impedance, frequency, error, use_phase = np.broadcast_arrays(
        impedance, frequency, error, use_phase
    )
    known = np.isfinite(impedance) & (impedance != 0)
    if known.sum() < 3:
        raise InputError("impedance", "needs at least three values to fit layers")
    impedance, frequency = impedance[known], frequency[known].astype(float)
    weight = np.concatenate([1 / error[known], use_phase[known] / error[known]])
    rho = cagniard(impedance, frequency)
    skins = np.sqrt(rho / (np.pi * MU0 * frequency))
    deepest = min(skins.max(), float(source.distance(np.array([x]), np.array([y]))[0]))
    shallowest = max(0.2, min(0.15 * skins.min(), 0.1 * deepest))
    thickness = np.diff(np.geomspace(shallowest, max(deepest, 10 * shallowest), 20), prepend=0)
    response = SurfaceResponse(source, x, y, azimuth, waves=displacement_currents * frequency.max())

    @functools.lru_cache(maxsize=1)
    def linearised(log_rho: tuple[float, ...]) -> tuple[Array, Array]:
        predicted, slopes = response.impedance(np.exp(-np.array(log_rho)), thickness, frequency)
        # Squaring makes the misfit blind to a reversed coil.
        miss = np.log((impedance / predicted) ** 2) / 2
        jacobian = weight[:, None] * np.vstack([slopes.real, slopes.imag])
        return weight * np.concatenate([miss.real, miss.imag]), jacobian

    uniform = np.clip(np.median(rho[np.argsort(-frequency)[:4]]), 1e-2, 1e6)
    log_rho = np.full(len(thickness) + 1, np.log(uniform))
    residual, jacobian = linearised(tuple(log_rho))
    if not np.isfinite(residual).all():
        raise InputError("azimuth", "lies on a null of this source's field")
    parts = (lambda m: linearised(tuple(m))[0]), (lambda m: linearised(tuple(m))[1])
    # Ever larger steps between layers are allowed, until the data fit.
    for step in np.geomspace(2, 128, 13) / np.linalg.norm(jacobian):
        if residual @ residual <= np.count_nonzero(weight):
            break
        log_rho, _, _, residual = fit_stack(*parts, log_rho, Belief(len(log_rho), step), 6)
    rms = float(np.sqrt(residual @ residual / np.count_nonzero(weight)))
    return Earth(resistivity=np.exp(log_rho), thickness=thickness), rms
