"""The air's waves over a section or a volume, whose mesh has none.

A wave in the air is long beside the structure that shapes a station's field. So it changes how
strongly each mode is driven, and not the ground's answer to it. That change is taken from exact
fields over the layers that lie, on average, between the source and the stations.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..constants import EX, EY, HX, HY, HZ, Array, admittivity, air_wavenumber, impedivity
from ..layered.contour import Contour
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..mesh.columns import columns_under
from ..mesh.geometry import gradation, tags_at
from ..model import layout
from ..model.grids import Graded
from ..model.model import Model
from ..model.sources import Dipole, FiniteSource, Line, Loop, PlaneWave, Source, Wire

# Columns along the way to each of a few stations.
_ALONG, _STATIONS = 8, 5
# The component whose change each follows: Ez belongs to the mode of Ey, and Hz to that of Hy.
_DRIVER = [EX, EY, EY, HX, HY, HY]
# A component under this share of its vector is on a null, and takes the vector's change.
_NULL = 0.05
# What is left out is estimated as these shares of its order of magnitude: the wave's change across
# a skin depth, its scattering by hills and by contacts on its way, and the mixing of the modes.
_ACROSS, _HILLS, _CONTACTS, _MIXING = 0.2, 0.5, 0.3, 0.5
# A hill is measured from the ground this far to either side, in radians of the wave.
_HILL_WIDTHS = np.array([-0.2, -0.05, 0.05, 0.2])
# The depths in m of the layers of an earth that is known only point by point.
_DEPTHS = np.append(0, np.geomspace(2, 2e4, 30))
_TINY = 1e-300
# The conductivities (..., 3) in S/m at points x, y, z.
Conductivity = Callable[[Array, Array, Array], Array]


class Change(NamedTuple):
    """What the waves of one source do at some points; each array has the shape (points, 6).

    With waves, the field is `gain` times that without, plus `rest` where the earth is the layers.

    Attributes:
        plain: The layers' field without waves.
        on_null: How far each component's gain is a stand-in, from 0 to 1.
        across: The relative error for each unit of anomaly; shape (points,).
        on_the_way: That from hills and contacts; shape (points,).
        mixing: That for each unit of anomaly which is of another mode than it seems.
    """

    gain: Array
    rest: Array
    plain: Array
    on_null: Array
    across: Array
    on_the_way: Array
    mixing: Array

    @classmethod
    def at(
        cls,
        model: Model,
        source: Source,
        frequency: float,
        points: Array,
        frames: Array | None = None,
        conductivity: Conductivity | None = None,
    ) -> Self:
        """`points` are (x, y, z) in m, and `frames` (points, 3, 3) their sensors' axes.

        The earth is the model's, unless another `conductivity` is given.
        """
        assert not isinstance(source, PlaneWave)
        x, y, z = layout.resolved(points, model.ground).T
        depth, k = z - model.ground_z(y), air_wavenumber(frequency)
        depth = np.where(np.abs(depth) < layout.ON_GROUND, 0, depth)
        depth = np.maximum(depth, 0) if isinstance(source, Line) else depth
        layers, impedances = _on_the_way(model, source, frequency, x, y, conductivity)
        flat = _over_flat_ground(source, model.ground)
        whole, plain = (
            source_fields(one, flat, x, y, depth) for one in (layers, layers.without_air)
        )
        if frames is not None:
            whole, plain = (
                (frames @ f.reshape(-1, 2, 3).mT).mT.reshape(-1, 6) for f in (whole, plain)
            )
        common, floor = _projected(whole, plain), _NULL**2 * _sizes(plain) ** 2 + _TINY
        weight = np.abs(plain) ** 2 + floor
        gain = ((whole * plain.conj() + floor * common) / weight)[:, _DRIVER]
        r = np.hypot(source.distance(x, y), depth)
        pace = k * np.minimum(1, k * r)
        skin = np.minimum(r, np.abs(impedances).mean() / abs(impedivity(frequency)) * np.sqrt(2))
        # Only the wave that runs along the source has an upright E, for the ground to scatter.
        around = model.ground_z(y[:, None] + _HILL_WIDTHS / k).mean(axis=1)
        relief = np.abs(model.ground_z(y) - around)
        contacts = np.std(impedances) * k / abs(impedivity(frequency)) * np.sqrt(np.pi * k * r / 2)
        on_the_way = _HILLS * pace * relief + _CONTACTS * contacts * np.minimum(1, k * r)
        mixed = model.finite_bodies or frames is not None or _is_oblique(source)
        mixing = _MIXING * bool(mixed) * _sizes(whole - common * plain) / (_sizes(plain) + _TINY)
        on_the_way *= _share_along(source, x, y)
        return cls(
            gain,
            whole - gain * plain,
            plain,
            floor / weight,
            _ACROSS * pace * skin,
            on_the_way,
            mixing,
        )

    def applied(self, fields: Array) -> tuple[Array, Array]:
        """A mesh's fields (points, 6) with the waves, and the size of what that leaves out."""
        fields = np.nan_to_num(fields)
        scale = _projected(fields, self.plain)
        anomaly = _sizes(fields - scale * self.plain)
        # Where there is E, its ratio to H shows how unlike the layers the ground is.
        with_e = fields[:, EX] + fields[:, EY] != 0
        unlike = with_e * np.abs(scale[:, EX] / (scale[:, HX] + _TINY) - 1)
        unlike = np.clip((anomaly / (_sizes(fields) + _TINY)).max(axis=1), unlike, 1)
        scale[with_e, HZ] = scale[with_e, EX]
        found = self.gain * fields + scale * self.rest
        doubt = np.abs(found) * (self.across * unlike + self.on_the_way)[:, None]
        doubt += self.on_null * np.abs(scale * self.rest) * unlike[:, None] + self.mixing * anomaly
        return found, doubt


def at_stations(
    model: Model, sources: Sequence[Source], frequency: float, fields: Array, errors: Array
) -> tuple[Array, Array]:
    """A mesh's `fields` and their `errors`, both (sources, stations, 6), with the air's waves."""
    fields, errors = fields.copy(), errors.copy()
    for n, source in enumerate(s for s in sources if not isinstance(s, PlaneWave)):
        own = np.flatnonzero(model.served(source))
        change = station_change(model, source, frequency, own)
        fields[n, own], doubt = change.applied(fields[n, own])
        errors[n, own] = np.hypot(np.abs(change.gain * errors[n, own]), doubt)
    return fields, errors


def station_change(
    model: Model,
    source: Source,
    frequency: float,
    own: Array,
    conductivity: Conductivity | None = None,
) -> Change:
    """That at the stations whose numbers are `own`."""
    stations = model.survey.stations
    points = layout.station_points(stations, model.ground)[own]
    frames = np.broadcast_to(stations.frames, (len(stations.positions[0]), 3, 3))[own]
    return Change.at(
        model, source, frequency, points, frames if stations.turned else None, conductivity
    )


def _sizes(fields: Array) -> Array:
    """That of E for the first three components, and that of H for the others."""
    return np.repeat(np.linalg.norm(fields.reshape(-1, 2, 3), axis=2), 3, axis=1)


def _projected(fields: Array, plain: Array) -> Array:
    """The factor on the vectors E and H of `plain` that brings each nearest to that of `fields`."""
    products = (fields * plain.conj()).reshape(-1, 2, 3).sum(axis=2)
    return np.asarray(np.repeat(products, 3, axis=1) / (_sizes(plain) ** 2 + _TINY))


def _on_the_way(
    model: Model,
    source: FiniteSource | Line,
    frequency: float,
    x: Array,
    y: Array,
    conductivity: Conductivity | None,
) -> tuple[Layers, Array]:
    """The mean layers between a source and some points, and the impedance in ohm of each column.

    A ground wave loses in proportion to the impedance, and most near both ends of its way.
    """
    start = np.array([x.mean(), source.y]) if isinstance(source, Line) else source.path.mean(axis=0)
    some = np.argsort(y)[np.unique(np.linspace(0, len(y) - 1, _STATIONS).astype(int))]
    shares = (1 - np.cos(np.pi * (np.arange(_ALONG) + 0.5) / _ALONG)) / 2
    across, along = (
        (a + np.outer(b[some] - a, shares)).reshape(-1, 1)
        for a, b in zip(start, (x, y), strict=True)
    )
    tops, tags = columns_under(model, along[:, 0], across)
    if conductivity is None and any(isinstance(m, Graded) for m in model.materials):

        def conductivity(x: Array, y: Array, z: Array) -> Array:
            tags = np.maximum(tags_at(model, y, z, x), 1)
            return np.asarray(
                model.conductivities(frequency)[tags] * gradation(model, tags, y, z)[..., None]
            )

    if conductivity is None:
        sigma = model.conductivities(frequency)[np.maximum(tags, 1)]
    else:
        tops = np.union1d(tops, _DEPTHS)
        z = model.ground_z(along) + (tops + np.append(tops[1:], 2 * tops[-1])) / 2
        sigma = conductivity(*np.broadcast_arrays(across, along, z))
    kept = np.append(True, (sigma[:, 1:] != sigma[:, :-1]).any(axis=(0, 2)))
    tops, sigma, zeta = tops[kept], sigma[:, kept], impedivity(frequency)
    level, upright = np.sqrt(sigma[..., 0]) * np.sqrt(sigma[..., 1]), sigma[..., 2]
    means = (np.mean(one**-0.5, axis=0) ** -2 for one in (level, upright))
    own = np.sqrt(zeta / level)
    impedances = own[:, -1]
    for n, thickness in reversed(list(enumerate(np.diff(tops)))):
        tanh = np.tanh(zeta / own[:, n] * thickness)
        impedances = own[:, n] * (impedances + own[:, n] * tanh) / (own[:, n] + impedances * tanh)
    return Layers(tops, next(means), next(means), zeta, admittivity(frequency)), impedances


def _over_flat_ground(source: FiniteSource | Line, ground: Array) -> Source:
    """The source at the same depths under, or heights over, the level z = 0."""
    if isinstance(source, Line):
        return source
    points = layout.source_points(source, ground)[: len(source.path)]
    points[:, 2] -= layout.ground_z(ground, points[:, 1])
    places = [tuple(p[:2] if np.isnan(p[2]) else p) for p in points]
    key = (
        {"points": tuple(places[: len(source.points)])}
        if isinstance(source, Wire | Loop)
        else {"position": places[0]}
    )
    return source.model_copy(update=key)


def _heading(source: Source) -> complex:
    """The direction of a grounded source's current as x + iy, or else 0."""
    if not isinstance(source, Wire | Dipole):
        return 0j
    step = source.vector if isinstance(source, Dipole) else source.path[-1] - source.path[0]
    return complex(*step[:2]) / (np.hypot(*step[:2]) or 1)


def _is_oblique(source: Source) -> bool:
    heading = _heading(source)
    return not isinstance(source, Line) and (
        not heading or abs(heading.real * heading.imag) > _NULL
    )


def _share_along(source: FiniteSource | Line, x: Array, y: Array) -> Array:
    """The share of the far field at each point that runs along the source."""
    if isinstance(source, Line | Loop):
        return 0 * x
    if not (heading := _heading(source)):
        return 1 + 0 * x
    turn = np.exp(1j * np.angle((x + 1j * y - complex(*source.path.mean(axis=0))) / heading))
    return np.asarray(np.abs(turn.real) / np.hypot(turn.real, 2 * turn.imag))


def check_reach(model: Model) -> None:
    """Refuse, before any work, stations that lie too many wavelengths from a source."""
    for source in (one for one in model.sources if not isinstance(one, PlaneWave)):
        farthest = source.distance(*model.survey.stations.positions)[model.served(source)].max()
        highest = max(source.frequencies or model.survey.frequencies)
        Contour.over(air_wavenumber(highest), max(farthest, 1.0), max(farthest, 1.0))
