"""Layered earths that stand in for a section: a column, a path average, or a fit to data."""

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

_PATH_COLUMNS = 16


def equivalent_earth(
    model: Model, y: float, towards: Source | None = None, x: float = 0.0
) -> Earth:
    """The column under the station at `y` in m, with depths counted from the ground.

    With a source as `towards`, it is the geometric mean of the columns between the two. Bodies
    that end count where they lie at the station's `x`.
    """
    columns = np.array([y])
    if towards is not None and not isinstance(towards, PlaneWave):
        end = towards.y if isinstance(towards, Line) else towards.path[:, 1].mean()
        columns = y + (end - y) * (np.arange(_PATH_COLUMNS) + 0.5) / _PATH_COLUMNS
    tops, tags = columns_under(model, columns, x)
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
    response, roughness = (
        SurfaceResponse(source, x, y, azimuth, waves=displacement_currents * frequency.max()),
        np.diff(np.eye(len(thickness) + 1), axis=0),
    )

    def linearise(log_sigma: Array) -> tuple[Array, Array, float]:
        predicted, slopes = response.impedance(np.exp(log_sigma), thickness, frequency)
        # Squaring makes the misfit blind to a reversed coil.
        miss = np.log((impedance / predicted) ** 2) / 2
        residual = weight * np.concatenate([miss.real, miss.imag])
        rms = float(np.sqrt((residual**2).sum() / np.count_nonzero(weight)))
        return residual, weight[:, None] * np.vstack([slopes.real, slopes.imag]), rms

    log_sigma = np.full(
        len(thickness) + 1, -np.log(np.clip(np.median(rho[np.argsort(-frequency)[:4]]), 1e-2, 1e6))
    )
    residual, jacobian, rms = linearise(log_sigma)
    if not np.isfinite(rms):
        raise InputError("azimuth", "lies on a null of this source's field")
    smoothing = float((jacobian**2).sum())
    least = 1e-4 * smoothing
    for _ in range(25):
        if rms <= 1:
            break
        smoothing = max(smoothing / 2, least)
        normal = jacobian.T @ jacobian + smoothing * roughness.T @ roughness
        step = np.linalg.solve(
            normal, jacobian.T @ residual - smoothing * roughness.T @ roughness @ log_sigma
        )
        log_sigma = np.clip(
            log_sigma + step / max(1, np.abs(step).max()), np.log(1e-7), np.log(1e3)
        )
        residual, jacobian, rms = linearise(log_sigma)
    return Earth(resistivity=np.exp(-log_sigma), thickness=thickness), rms
