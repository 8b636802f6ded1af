"""Full-zone apparent resistivities: the half-space that gives the observed amplitude.

All arguments but the source broadcast together. Fields may be complex or amplitudes, in V/m and
A/m for the source's own current; frequencies are in Hz, `x`, `y` and the MN `length` in m, and
azimuths in degrees from x towards y. Of several roots the one nearest `guess` (ohm·m) is returned;
without a guess, none is. With `displacement_currents` the half-space and the air have the
permittivity of free space.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..constants import LIGHT_SPEED, MU0, Array
from ..errors import InputError
from ..forward.quasi_static import field_change, hz_change, warn_of_change
from ..model.base import unit_vector
from ..model.sources import Dipole, GroundedSource
from .layout import Electric, Horizontal, Vertical
from .roots import INSENSITIVE, STATUSES, Estimate, find_roots
from .waves import WaveChange

NEAR_ZONE, FAR_ZONE = 0.5, 5.0
# In wavelengths of the air. From there on, its waves change a broadside E by over 5 %.
WAVE_ZONE = 0.05
# Amplitudes wiggle only between these values of r·sqrt(ωμ0/ρ).
_WIGGLES, _SCAN_STEP = (0.1, 40.0), 0.1
# Amplitude as a function of rows, ρ and sqrt(ωμ0/ρ), and the mask of rows not on its null.
_Response = tuple[Callable[[Any, Array, Array], Array], Array]


def _centre_and_moment(source: GroundedSource) -> tuple[Array, Array]:
    if not isinstance(source, GroundedSource) or not np.isnan(source.levels).all():
        raise InputError("source", "must be a Wire or a Dipole")
    if isinstance(source, Dipole):
        return source.path[0], source.moment * unit_vector(source.azimuth)
    start, end = source.path[[0, -1]]
    return (start + end) / 2, source.current * (end - start)


def source_azimuth(source: GroundedSource) -> float:
    """The direction from the first electrode to the last, or its opposite, in degrees."""
    return float(np.degrees(np.arctan2(*_centre_and_moment(source)[1][::-1])))


def transverse_azimuth(source: GroundedSource, x: Any, y: Any) -> Array:
    """The direction of Eφ in degrees: at right angles to the ray from the source's middle."""
    centre = _centre_and_moment(source)[0]
    return np.asarray(
        np.degrees(np.arctan2(np.asarray(y) - centre[1], np.asarray(x) - centre[0])) + 90
    )


def _batches(
    source: GroundedSource, points: Array, rows: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Rows, with their least and greatest distance to the source, in batches that fit the cache.

    A station near the wire needs many more quadrature points, so such stations go together.
    """
    nearest = source.distance(*points[rows].T)
    for point in points[rows[nearest <= 1e-6]]:
        raise InputError("stations", f"the one at {point.tolist()} lies on the source")
    farthest = functools.reduce(
        np.maximum, (np.hypot(*(points[rows] - end).T) for end in source.path)
    )
    closeness = np.log2(farthest / nearest).astype(int)
    size = 20_000 if isinstance(source, Dipole) else max(50, 2000 // (len(source.path) - 1))
    for level in np.unique(closeness):
        alike = np.flatnonzero(closeness == level)
        for batch in np.array_split(alike, 1 + len(alike) // size):
            yield rows[batch], nearest[batch], farthest[batch]


def _estimate(
    response: Callable[..., _Response],
    source: GroundedSource,
    observed: Any,
    frequency: Any,
    x: Any,
    y: Any,
    guess: Any,
    *geometry: Any,
) -> Estimate:
    _centre_and_moment(source)
    try:
        given = np.broadcast_arrays(
            *(np.asarray(a, float) for a in (np.abs(observed), frequency, x, y, guess, *geometry))
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            "arguments", f"must be numbers that broadcast together ({error})"
        ) from None
    observed, frequency, x, y, guess, *rest = (a.ravel() for a in given)
    if np.any(frequency <= 0):
        raise InputError("frequency", "must be positive")
    rho, sensitivity = np.full((2, len(x)), np.nan)
    status = np.zeros(len(x), int)
    usable = np.flatnonzero(np.isfinite([observed, frequency, x, y, *rest]).all(axis=0))
    for rows, nearest, farthest in _batches(source, np.column_stack([x, y]), usable):
        points, omega = np.column_stack([x[rows], y[rows]]), 2 * np.pi * MU0 * frequency[rows]
        low, high = (
            np.log(omega * (nearest / _WIGGLES[1]) ** 2),
            np.log(omega * (farthest / _WIGGLES[0]) ** 2),
        )
        scan = np.linspace(low, high, int((high - low).max() / (2 * _SCAN_STEP)) + 2)
        amplitude, coupled = response(points, frequency[rows], *(a[rows] for a in rest))

        def model(
            part: Any, log_rho: Array, amplitude: Any = amplitude, omega: Array = omega
        ) -> Array:
            value = np.exp(log_rho)
            return np.asarray(np.log(np.abs(amplitude(part, value, np.sqrt(omega[part] / value)))))

        with np.errstate(divide="ignore", invalid="ignore"):
            found = find_roots(model, np.log(observed[rows]), scan, np.log(guess[rows]))
        for values, new, null in zip(
            (rho, status, sensitivity), found, (np.nan, INSENSITIVE, 0), strict=True
        ):
            values[rows] = np.where(coupled, new, null)
    return Estimate(*(a.reshape(given[0].shape) for a in (rho, STATUSES[status], sensitivity)))


def _directions(
    source: GroundedSource, azimuth: Any, length: Any, arms: Any
) -> tuple[Any, Any, Any]:
    if np.any(np.asarray(length) < 0):
        raise InputError("length", "must not be negative")
    azimuth = source_azimuth(source) if azimuth is None else azimuth
    return azimuth, length, azimuth if arms is None else arms


def from_e(
    field: Any,
    frequency: Any,
    source: GroundedSource,
    x: Any,
    y: Any,
    *,
    azimuth: Any = None,
    length: Any = 0.0,
    arms: Any = None,
    guess: Any = np.nan,
    displacement_currents: bool = False,
) -> Estimate:
    """From E along `azimuth`, by default parallel to the wire.

    Give `arms` if E was composed from crossed dipoles, one of them along that other azimuth.

    Returns:
        An `Estimate` of the full-zone resistivity in ohm·m, with its status.
    """

    def response(points: Array, frequency: Array, azimuth: Array, *geometry: Array) -> _Response:
        electric = Electric(source, points, azimuth, *geometry)
        if not displacement_currents:
            return lambda rows, rho, s: rho * electric(rows, s), electric.coupled
        waves = WaveChange(source, points, azimuth, frequency)
        return (
            lambda rows, rho, s: rho * electric(rows, s) + waves.electric(rows, rho),
            electric.coupled,
        )

    directions = _directions(source, azimuth, length, arms)
    estimate = _estimate(response, source, field, frequency, x, y, guess, *directions)
    if not displacement_currents:
        _warn(estimate, field_change, source, frequency, x, y, directions[0])
    return estimate


def _warn(
    estimate: Estimate, change: Callable[..., Array], source: GroundedSource, *arguments: Any
) -> None:
    """Of what displacement currents would do. The first of the `arguments` is the frequency."""
    known = np.isfinite(estimate.rho)
    own = [np.broadcast_to(np.asarray(one, float), known.shape)[known] for one in arguments]
    warn_of_change(
        change(source, *own), own[0], "this resistivity", "give displacement_currents=True", 4
    )


def from_hz(
    field: Any,
    frequency: Any,
    source: GroundedSource,
    x: Any,
    y: Any,
    *,
    guess: Any = np.nan,
    displacement_currents: bool = False,
) -> Estimate:
    """From the vertical magnetic field, which saturates in the near zone.

    Returns:
        An `Estimate` of the full-zone resistivity in ohm·m, with its status.
    """

    def response(points: Array, frequency: Array) -> _Response:
        vertical = Vertical(source, points)
        if not displacement_currents:
            return lambda rows, rho, s: vertical(rows, s), vertical.coupled
        return lambda rows, rho, s: vertical.with_waves(
            rows, rho, frequency[rows]
        ), vertical.coupled

    estimate = _estimate(response, source, field, frequency, x, y, guess)
    if not displacement_currents:
        _warn(estimate, hz_change, source, frequency, x, y)
    return estimate


def from_impedance(
    impedance: Any,
    frequency: Any,
    source: GroundedSource,
    x: Any,
    y: Any,
    *,
    azimuth: Any = None,
    length: Any = 0.0,
    arms: Any = None,
    guess: Any = np.nan,
    displacement_currents: bool = False,
) -> Estimate:
    """From E over the H at right angles to it, in ohm; the source's strength does not matter.

    Returns:
        An `Estimate` of the full-zone resistivity in ohm·m, with its status.
    """

    def response(points: Array, frequency: Array, azimuth: Array, *geometry: Array) -> _Response:
        electric, magnetic = (
            Electric(source, points, azimuth, *geometry),
            Horizontal(source, points, azimuth + 90),
        )
        waves = WaveChange(source, points, azimuth, frequency) if displacement_currents else None

        def ratio(rows: Any, rho: Array, s: Array) -> Array:
            e, h = rho * electric(rows, s), magnetic(rows, s)
            return (
                (e + waves.electric(rows, rho)) / (h + waves.magnetic(rows, rho))
                if waves
                else e / h
            )

        return ratio, electric.coupled & magnetic.coupled

    return _estimate(
        response,
        source,
        impedance,
        frequency,
        x,
        y,
        guess,
        *_directions(source, azimuth, length, arms),
    )


class WideField(NamedTuple):
    """The wide-field E-Eφ estimate, with the `near`- and `far`-zone formulas' values in ohm·m.

    `coefficient` is the array's K = 2πr³/p in m²/A, and `correction` is 1/|sin φ|.
    """

    rho: Array
    status: Array
    sensitivity: Array
    near: Array
    far: Array
    coefficient: Array
    correction: Array


def wide_field(
    field: Any,
    frequency: Any,
    source: GroundedSource,
    x: Any,
    y: Any,
    *,
    length: Any = 0.0,
    arms: Any = None,
    guess: Any = np.nan,
    displacement_currents: bool = False,
) -> WideField:
    """From Eφ, the field at right angles to the ray from the source's middle.

    Returns:
        The `WideField` resistivities in ohm·m.
    """
    azimuth = transverse_azimuth(source, x, y)
    estimate = from_e(
        field,
        frequency,
        source,
        x,
        y,
        azimuth=azimuth,
        length=length,
        arms=arms,
        guess=guess,
        displacement_currents=displacement_currents,
    )
    x, y, *geometry = np.broadcast_arrays(x, y, *_directions(source, azimuth, length, arms))
    electric = Electric(
        source, np.column_stack([x.ravel(), y.ravel()]), *(a.ravel() for a in geometry)
    )
    centre, moment = _centre_and_moment(source)
    r = np.hypot(x - centre[0], y - centre[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        near, far = (
            np.abs(field) / np.where(electric.coupled, np.abs(limit), np.nan).reshape(x.shape)
            for limit in (electric.near, electric.far)
        )
        correction = (
            r
            * np.hypot(*moment)
            / np.abs(moment[0] * (y - centre[1]) - moment[1] * (x - centre[0]))
        )
        extras = near, far, 2 * np.pi * r**3 / np.hypot(*moment), correction
    return WideField(*estimate, *(np.broadcast_to(a, estimate.rho.shape).copy() for a in extras))


def zone(rho: Any, frequency: Any, distance: Any, displacement_currents: bool = False) -> Array:
    """ "near" within half a skin depth of the source, "far" beyond five, else "transition".

    `rho` is a full-zone resistivity in ohm·m; where it is NaN the zone is "". With
    `displacement_currents` it is "wave" beyond a twentieth of the air's wavelength.

    Returns:
        An array of these words.
    """
    skins = np.asarray(distance) * np.sqrt(np.pi * MU0 * np.asarray(frequency) / np.asarray(rho))
    waves = np.where(displacement_currents, distance, 0) * np.asarray(frequency) / LIGHT_SPEED
    limits = [
        (waves > WAVE_ZONE) & (skins > 0),
        skins < NEAR_ZONE,
        skins <= FAR_ZONE,
        skins > FAR_ZONE,
    ]
    return np.select(limits, ["wave", "near", "transition", "far"], "")
