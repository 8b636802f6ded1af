"""Bodies for common structures. Lengths are in m with z down, and angles in degrees."""

import itertools
import math
from typing import Any

import numpy as np
import shapely

from .errors import InputError
from .model.base import as_number
from .model.earth import Body

__all__ = [
    "basin",
    "box",
    "contact",
    "dyke",
    "ellipse",
    "ellipsoid",
    "fault",
    "from_shape",
    "horizon",
    "slab",
    "uplift",
]

# Slanted edges run this far, beyond which the survey cannot tell them from infinite ones.
_FAR = 1e7
# Above any mountain, so that an outcrop follows the topography.
_SKY = -2e4


def _checked(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        number = as_number(value)
    except ValueError as error:
        raise InputError(name, str(error)) from None
    if not low < number < high:
        limits = "positive" if (low, high) == (0, math.inf) else f"between {low:g} and {high:g}"
        raise InputError(name, f"must be {limits}, not {number:g}")
    return number


def _plane(y: float, dip: float, top: float | None, bottom: float) -> list[tuple[float, float]]:
    """The ends of a plane through (y, top), or through (y, 0) if it crops out."""
    run = round(1 / math.tan(math.radians(_checked("dip", dip, 0.5, 179.5))), 15)
    origin = 0.0 if top is None else _checked("top", top)
    if not bottom > origin:
        raise InputError("bottom", "must be below the top (z points down)")
    depths = (_SKY if top is None else origin, min(bottom, _FAR / max(1.0, abs(run))))
    return [(_checked("y", y) + run * (z - origin), z) for z in depths]


def fault(
    y: float,
    dip: float,
    resistivity: Any,
    *,
    side: str = "right",
    top: float | None = None,
    bottom: float = math.inf,
    name: str = "fault block",
) -> Body:
    """Everything on one `side` of a plane, from `top` (the ground by default) to `bottom`.

    The plane passes through `y` at `top`, or at z = 0. A `dip` under 90 descends towards +y.

    Returns:
        The `Body`.
    """
    if side not in ("left", "right"):
        raise InputError("side", "must be 'left' or 'right'")
    (upper, lower), edge = _plane(y, dip, top, bottom), math.inf if side == "right" else -math.inf
    polygon = [upper, (edge, upper[1]), (edge, lower[1]), lower]
    return Body(name=name, resistivity=resistivity, polygon=polygon)


def contact(y: float, resistivity: Any, *, side: str = "right", name: str = "contact") -> Body:
    """Everything on one `side` of a vertical plane.

    Returns:
        The `Body`.
    """
    return fault(y, 90, resistivity, side=side, name=name)


def dyke(
    y: float,
    width: float,
    resistivity: Any,
    *,
    dip: float = 90,
    top: float | None = None,
    bottom: float = math.inf,
    name: str = "dyke",
) -> Body:
    """A sheet of true thickness `width`, whose middle is placed like the plane of `fault`.

    Returns:
        The `Body`.

    Examples:
        >>> cs.structures.dyke(0, 40, 5, top=100, bottom=300).shape.area
        8000.0
    """
    (a, upper), (b, lower) = _plane(y, dip, top, bottom)
    half = _checked("width", width, 0) / 2 / math.sin(math.radians(dip))
    polygon = [(a - half, upper), (a + half, upper), (b + half, lower), (b - half, lower)]
    return Body(name=name, resistivity=resistivity, polygon=polygon)


def ellipse(
    y: float,
    z: float,
    width: float,
    height: float,
    resistivity: Any,
    *,
    dip: float = 0,
    sides: int = 24,
    name: str = "ellipse",
) -> Body:
    """A polygon with the area of an ellipse centred at (y, z), its width turned down by `dip`.

    Returns:
        The `Body`.
    """
    step = 2 * np.pi / int(_checked("sides", sides, 3, 1001))
    angle, radius = step * np.arange(int(sides)), math.sqrt(step / math.sin(step)) / 2
    ring = _checked("width", width, 0) * np.cos(angle) + 1j * _checked(
        "height", height, 0
    ) * np.sin(angle)
    ring = radius * ring * np.exp(1j * math.radians(_checked("dip", dip))) + complex(
        _checked("y", y), _checked("z", z)
    )
    return Body(name=name, resistivity=resistivity, polygon=np.column_stack([ring.real, ring.imag]))


def _trapezoid(
    y: float, level: float, rise: float, width: float, flat: float | None
) -> list[tuple[float, float]]:
    y, level, half = _checked("y", y), _checked("level", level), _checked("width", width, 0) / 2
    inner = half / 2 if flat is None else _checked("flat", flat, 0) / 2
    return [
        (y - half, level),
        (y + half, level),
        (y + inner, level + rise),
        (y - inner, level + rise),
    ]


def basin(
    y: float,
    width: float,
    depth: float,
    resistivity: Any,
    *,
    level: float = 0,
    flat: float | None = None,
    name: str = "basin",
) -> Body:
    """A trough sunk `depth` below z = `level`, with a floor `flat` wide (by default half).

    Returns:
        The `Body`.
    """
    polygon = _trapezoid(y, level, _checked("depth", depth, 0), width, flat)
    return Body(name=name, resistivity=resistivity, polygon=polygon)


def uplift(
    y: float,
    width: float,
    height: float,
    resistivity: Any,
    *,
    level: float,
    flat: float | None = None,
    name: str = "uplift",
) -> Body:
    """A ridge raised `height` above z = `level`, with a crest `flat` wide (by default half).

    Returns:
        The `Body`.
    """
    polygon = _trapezoid(y, level, -_checked("height", height, 0), width, flat)
    return Body(name=name, resistivity=resistivity, polygon=polygon)


def horizon(points: Any, resistivity: Any, *, name: str = "horizon") -> Body:
    """Everything below a line through (y, z) `points`, continued flat beyond its ends.

    Returns:
        The `Body`.
    """
    try:
        line = np.array(points, float)
    except (TypeError, ValueError):
        line = np.zeros(0)
    if line.ndim != 2 or line.shape[1] != 2 or not len(line) or np.any(np.diff(line[:, 0]) < 0):
        raise InputError("points", "must be (y, z) pairs in order of rising y")
    inf = math.inf
    polygon = [(-inf, line[0, 1]), *line.tolist(), (inf, line[-1, 1]), (inf, inf), (-inf, inf)]
    return Body(name=name, resistivity=resistivity, polygon=polygon)


def from_shape(shape: Any, resistivity: Any, *, name: str = "body", **keys: Any) -> list[Body]:
    """A body for each polygon of a Shapely geometry over (y, z), or of its GeoJSON, with its holes.

    `keys` are those of `Body`, such as `strike`. `read_outlines` gives the geometry of a file.

    Returns:
        The bodies, for `Model.bodies`.
    """
    try:
        parts = shapely.get_parts(shapely.get_parts(shapely.geometry.shape(shape)))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError("shape", "must be a Shapely geometry, or GeoJSON of one") from None
    return [Body(name=name, resistivity=resistivity, polygon=part, **keys) for part in parts]


def box(
    x: tuple[float, float],
    y: tuple[float, float],
    z: tuple[float, float],
    resistivity: Any,
    *,
    name: str = "box",
) -> Body:
    """A block between two values of each coordinate; any of them may be infinite.

    Returns:
        The `Body`.
    """
    for axis, pair in (("x", x), ("y", y), ("z", z)):
        if np.shape(pair) != (2,) or not pair[0] < pair[1]:
            raise InputError(axis, "must be two numbers, the lesser first")
    polygon = [(y[0], z[0]), (y[1], z[0]), (y[1], z[1]), (y[0], z[1])]
    return Body(name=name, resistivity=resistivity, polygon=polygon, strike=x)


def ellipsoid(
    centre: tuple[float, float, float],
    size: tuple[float, float, float],
    resistivity: Any,
    *,
    dip: float = 0,
    slices: int = 5,
    sides: int = 12,
    name: str = "ellipsoid",
) -> list[Body]:
    """Slices along strike, each with the volume that the ellipsoid has there.

    `size` is its length along x, its width and its height; `dip` turns the width down.

    Returns:
        The bodies, for `Model.bodies`.
    """
    (x, y, z), (length, width, height) = _triple("centre", centre), _triple("size", size, 0)
    # Slices of equal arc follow the outline better than slices of equal length.
    cuts = np.round(-np.cos(np.linspace(0, np.pi, int(_checked("slices", slices, 0, 50)) + 3)), 12)
    cuts = np.delete(cuts, [1, -2])
    bodies = []
    for n, (a, b) in enumerate(itertools.pairwise(cuts), start=1):
        share = round(math.sqrt(1 - (a * a + a * b + b * b) / 3), 12)
        section = ellipse(y, z, share * width, share * height, resistivity, dip=dip, sides=sides)
        bodies.append(
            section.replace(name=f"{name} {n}", strike=(x + a * length / 2, x + b * length / 2))
        )
    return bodies


def slab(
    centre: tuple[float, float, float],
    size: tuple[float, float, float],
    resistivity: Any,
    *,
    dip: float = 0,
    plunge: float = 0,
    slices: int = 5,
    name: str = "slab",
) -> list[Body]:
    """A plate whose `size` is its length along x, its width and its thickness.

    `dip` turns its width down towards +y. With a `plunge` it descends towards +x, in `slices`.

    Returns:
        The bodies, for `Model.bodies`.
    """
    (x, y, z), (length, width, thickness) = _triple("centre", centre), _triple("size", size, 0)
    slope = math.tan(math.radians(_checked("plunge", plunge, -80, 80)))
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    ring = (corners.real * width + 1j * corners.imag * thickness) / 2
    ring = np.round(ring * np.exp(1j * math.radians(_checked("dip", dip))), 9)
    cuts = np.linspace(
        -length / 2, length / 2, int(_checked("slices", slices, 0, 50)) + 1 if slope else 2
    )
    return [
        Body(
            name=f"{name} {n}" if slope else name,
            resistivity=resistivity,
            polygon=np.column_stack([y + ring.real, z + ring.imag + slope * (a + b) / 2]),
            strike=(x + a, x + b),
        )
        for n, (a, b) in enumerate(itertools.pairwise(cuts), start=1)
    ]


def _triple(name: str, values: Any, low: float = -math.inf) -> list[float]:
    if np.shape(values) != (3,):
        raise InputError(name, "must be three numbers, for x, y and z")
    return [_checked(name, value, low) for value in values]
