"""By how much displacement currents would change a quasi-static value, from closed forms.

With s = iωr/c, a dipole's far field over a conductor is multiplied by (1 + s)·exp(−s) across the
ray, and by (1 + s + s²)·exp(−s) along it. That serves E and horizontal H alike.
"""

from typing import Any

import numpy as np
from scipy import special

from ..constants import Array, admittivity, air_wavenumber
from ..errors import PhysicsWarning, warn
from ..model.model import Model
from ..model.sources import Dipole, Line, Loop, PlaneWave, Source, Wire

# A change above this share is worth a warning.
NOTICEABLE = 0.05
# A component is judged against at least this share of its vector.
_BESIDE_A_NULL = 0.3


def field_change(source: Source, frequency: Any, x: Any, y: Any, azimuth: Any = None) -> Array:
    """That of the vector E as a share of its size; or of the amplitude of E along `azimuth`."""
    if isinstance(source, PlaneWave):
        return np.zeros(np.broadcast(frequency, x).shape)
    s = 1j * air_wavenumber(frequency) * source.distance(np.asarray(x), np.asarray(y))
    if isinstance(source, Line):
        return np.asarray(np.abs(s * special.kv(1, s + 1e-12) - 1) * (np.abs(s) > 1e-6))
    if isinstance(source, Loop) or getattr(source, "dip", 0) == 90:
        return np.asarray(np.abs(_of_hz(s) - 1))
    ray = np.angle(x + 1j * y - complex(*source.path.mean(axis=0)))
    if isinstance(source, Wire):
        heading = np.angle(complex(*(source.path[-1] - source.path[0])))
    else:
        heading = np.radians(source.azimuth + 90 * (not isinstance(source, Dipole)))
    plain = np.array([np.cos(ray - heading), 2 * np.sin(ray - heading)])[
        :, *[None] * (s.ndim - np.ndim(ray))
    ]
    whole = plain * np.array([1 + s + s**2, 1 + s]) * np.exp(-s)
    size = np.linalg.norm(plain, axis=0)
    if azimuth is None:
        return np.asarray(np.linalg.norm(whole - plain, axis=0) / size)
    turn = np.radians(azimuth) - ray
    new, old = (np.abs(e[0] * np.cos(turn) + e[1] * np.sin(turn)) for e in (whole, plain))
    return np.asarray(np.abs(new - old) / np.maximum(old, _BESIDE_A_NULL * size))


def hz_change(source: Source, frequency: Any, x: Any, y: Any) -> Array:
    """That of the amplitude of a wire's Hz."""
    s = 1j * air_wavenumber(frequency) * source.distance(np.asarray(x), np.asarray(y))
    return np.asarray(np.abs(np.abs(_of_hz(s)) - 1))


def _of_hz(s: Array) -> Array:
    return np.asarray((1 + s + s**2 / 3) * np.exp(-s))


def impedance_change(rho: Any, frequency: Any, permittivity: float = 1.0) -> Array:
    """That of the impedance over ground whose apparent resistivity in ohm·m is `rho`."""
    return np.asarray(np.abs((1 + admittivity(frequency) * permittivity * rho) ** -0.5 - 1))


def warn_of_change(
    change: Any, frequency: Any, what: str, remedy: str, stacklevel: int = 3
) -> None:
    """One warning, if any `change` at its `frequency` in Hz is noticeable."""
    change, frequency = np.broadcast_arrays(np.nan_to_num(change), frequency)
    if (over := change > NOTICEABLE).any():
        warn(
            f"displacement currents are left out, and would change {what} by up to "
            f"{100 * change.max():.0f} %, and by over {100 * NOTICEABLE:.0f} % from "
            f"{frequency[over].min():g} Hz; {remedy}",
            PhysicsWarning,
            stacklevel=stacklevel,
        )


def warn_of_a_model(model: Model, rho: Array | float = 0.0, stacklevel: int = 4) -> None:
    """That of a quasi-static model, whose apparent resistivities (sources, frequencies, stations)
    may be known."""
    if model.solver.displacement_currents:
        return
    frequency, (x, y) = np.array(model.survey.frequencies)[:, None], model.survey.stations.positions
    changes = [
        field_change(source, frequency, x, y)
        * model.served(source)
        * np.isin(frequency, source.frequencies or frequency)
        for source in model.sources
    ]
    # In the near zone an apparent resistivity grows past that of any rock in the model.
    rho = np.fmin(rho, 1 / np.abs(model.conductivities(0.0)[1:]).min()) * np.isfinite(rho)
    in_rock = impedance_change(rho, frequency, max(r.permittivity for r in model.regions))
    remedy = "set displacement_currents = true in [solver]"
    warn_of_change(np.fmax(changes, in_rock), frequency, "the fields", remedy, stacklevel)
