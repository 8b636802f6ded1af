"""Triangle's .poly files: segments, and one point in each of the regions that they bound."""

import numpy as np
import shapely

from ...constants import Array
from ...errors import InputError
from ...mesh.geometry import SNAP
from ...mesh.wedges import Outlines
from ...model.model import MAX_MODEL_VERTICES
from .emdata import content_lines, numbers


def parse_outlines(text: str, place: str) -> tuple[Outlines, Array]:
    """A file's segments, and rows of its seeds: a number, y, z and a region."""
    lines = iter(content_lines(text, "#!%"))

    def block(what: str, width: int) -> Array:
        number, line = next(lines, (0, ""))
        if not (word := (line.split() or [""])[0]).isdecimal():
            where = f"{place}, line {number}" if number else place
            raise InputError(where, f"the number of {what} is missing")
        if int(word) > 2 * MAX_MODEL_VERTICES:
            raise InputError(
                place, f"has {int(word):,} {what}; the limit is {2 * MAX_MODEL_VERTICES:,}"
            )
        rows = []
        for _ in range(int(word)):
            number, line = next(lines, (0, ""))
            if not number:
                raise InputError(place, f"ends before its {int(word)} {what} do")
            where, words = f"{place}, line {number}", line.replace(",", " ").split()[:width]
            if len(words) < width or not np.isfinite(row := numbers(words, where)).all():
                raise InputError(where, f"needs {width} finite numbers for one of the {what}")
            rows.append([*row, number])
        return np.reshape(rows, (-1, width + 1))

    points, segments = block("points", 3), block("segments", 3)
    if len(block("holes", 3)):
        raise InputError(place, "has holes, which no material fills")
    seeds = block("regions", 4)
    if len(points) < 3 or not len(seeds):
        raise InputError(place, "bounds no region")
    ends = segments[:, 1:3] - points[0, 0]
    for line in segments[((ends < 0) | (ends >= len(points))).any(axis=1), -1]:
        raise InputError(f"{place}, line {line:.0f}", "joins a point that does not exist")
    return Outlines(points[:, 1:3], ends.astype(int)), seeds


def parse_poly(text: str, place: str) -> tuple[Array, Array]:
    """The polygons that a file's segments bound, and each one's region number."""
    (points, segments), seeds = parse_outlines(text, place)
    noded = shapely.union_all(shapely.linestrings(points[segments]), grid_size=SNAP)
    polygons = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    seed, polygon = shapely.STRtree(polygons).query(shapely.points(seeds[:, 1:3]), "intersects")
    regions = np.zeros(len(polygons), int)
    regions[polygon] = np.abs(seeds[seed, 3])
    slivers = shapely.area(polygons) < SNAP * shapely.length(polygons)
    for bare in polygons[(regions < 1) & ~slivers]:
        y, z = bare.representative_point().coords[0]
        raise InputError(place, f"the area round y = {y:.0f}, z = {z:.0f} m has no region")
    if not np.any(regions > 0):
        raise InputError(place, "bounds no region")
    return polygons[regions > 0], regions[regions > 0]


def poly_text(polygons: Array) -> str:
    """Polygons that share all the vertices between them, as the regions 1, 2 and so on."""
    points, segments = Outlines.of(polygons)
    seeds = shapely.get_coordinates(shapely.point_on_surface(polygons))
    lines = [
        f"{len(points)} 2 0 0",
        *(f"{n} {y:.15g} {z:.15g}" for n, (y, z) in enumerate(points, start=1)),
        f"{len(segments)} 1",
        *(f"{n} {a} {b} 1" for n, (a, b) in enumerate(segments + 1, start=1)),
        "0",
        f"{len(seeds)}",
        *(f"{n} {y:.15g} {z:.15g} {n} -1" for n, (y, z) in enumerate(seeds, start=1)),
    ]
    return "\n".join(lines) + "\n"
