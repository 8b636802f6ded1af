"""Outlines as geologists draw them, in DXF or GeoJSON: along the section, and up or down."""

import io
import json
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from ...data.stated import doubt
from ...errors import InputError
from ...files import PathLike
from ...model.base import suggestion
from ..text import read_bytes, read_text

_MAX_BYTES = 100_000_000
# A curve is followed within this share of its size, and two ends this near in m are one.
_FOLLOWED, _JOINED = 2e-3, 1e-3
_LINES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_REMARKS = {"TEXT", "MTEXT", "DIMENSION", "POINT", "LEADER", "ATTRIB", "VIEWPORT"}
# DXF's own numbers for units that a section may be drawn in.
_UNITS = {2: ("feet", 0.3048), 7: ("km", 1000.0), 21: ("US feet", 1200 / 3937)}


def read_outlines(
    path: PathLike, layer: str | None = None, vertical: str = "elevation"
) -> shapely.MultiPolygon:
    """The polygons of a DXF or a GeoJSON file, with their holes.

    Args:
        path: Its first coordinate is y in m, and its second the vertical one.
        layer: The one layer of a DXF to take, or the features with this value among their
            properties.
        vertical: "elevation", which points up as in a drawing, or "z", which points down.

    Returns:
        The parts, over (y, z) in m; `structures.from_shape` makes bodies of them.
    """
    if vertical not in ("elevation", "z"):
        raise InputError("vertical", "must be 'elevation' or 'z'")
    dxf = Path(path).suffix.lower() == ".dxf"
    by_layer = dict(_of_dxf(Path(path), layer)) if dxf else _of_geojson(path, layer)
    if len(by_layer) > 1 and layer is None:
        doubt(
            path, f"has the layers {', '.join(list(by_layer)[:8])}, and all are one rock; see layer"
        )
    parts = [part for shape in by_layer.values() for part in shapely.get_parts(shape) if part.area]
    if not parts:
        raise InputError(str(path), "holds no closed outline")
    whole = shapely.MultiPolygon(
        list(shapely.get_parts(shapely.union_all(shapely.force_2d(parts))))
    )
    return affinity.scale(whole, 1, -1 if vertical == "elevation" else 1, origin=(0, 0))


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _chosen(layer: str | None, names: list[str], path: PathLike) -> list[str]:
    if layer is None:
        return names
    if not any(names):
        raise InputError(str(path), f"has no layer '{layer}', nor any other that can be read")
    if not (found := [name for name in names if _plain(name) == _plain(str(layer))]):
        raise InputError(str(path), f"has no layer '{layer}'; {suggestion(str(layer), names[:20])}")
    return found


def _of_geojson(path: PathLike, layer: str | None) -> dict[str, Any]:
    try:
        tree = json.loads(read_text(path, "utf-8-sig", _MAX_BYTES))
        features = tree.get("features", [tree])
        named = [
            ([*map(str, (one.get("properties") or {}).values())], one.get("geometry", one))
            for one in features
        ]
        wanted = _chosen(layer, [name for names, _ in named for name in names], path)
        shapes = [
            shapely.from_geojson(json.dumps(one))
            for names, one in named
            if one and (layer is None or set(names) & set(wanted))
        ]
    except InputError:
        raise
    except (
        ValueError,
        AttributeError,
        TypeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            str(path), f"is neither a .dxf file nor valid GeoJSON ({str(error)[:80]})"
        ) from None
    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
    if others := {one.geom_type for one in parts} - {"Polygon"}:
        doubt(
            path, f"its {' and '.join(sorted(others))} features are no polygons, and are not used"
        )
    for one in (one for one in parts if one.geom_type == "Polygon" and not one.is_valid):
        raise InputError(
            str(path), f"has a polygon that is not valid ({shapely.is_valid_reason(one)})"
        )
    return {"": shapely.union_all([one for one in parts if one.geom_type == "Polygon"])}


def _of_dxf(path: Path, layer: str | None) -> Iterator[tuple[str, Any]]:
    from ezdxf import DXFError, disassemble, recover

    try:
        drawing = recover.read(io.BytesIO(read_bytes(path, _MAX_BYTES)))[0]
        entities = list(disassemble.recursive_decompose(drawing.modelspace()))
    except InputError:
        raise
    except (DXFError, ValueError, LookupError, TypeError, StopIteration, RecursionError) as error:
        raise InputError(
            str(path), f"is not a DXF file in text that can be read ({str(error)[:80]})"
        ) from None
    unit, metres = _UNITS.get(drawing.units, ("", 1.0))
    if unit or drawing.units not in (0, 6):
        doubt(
            path,
            f"is in {unit}, as it says"
            if unit
            else "states a unit that no section is drawn in, and is taken to be in m",
        )
    entities = [one for one in entities if one.dxftype() not in _REMARKS]
    for name in _chosen(layer, list(dict.fromkeys(one.dxf.layer for one in entities)), path):
        own = [one for one in entities if one.dxf.layer == name]
        # A hatch only fills its outline, where that is drawn too.
        kinds = _LINES if any(one.dxftype() in _LINES for one in own) else {"HATCH"}
        if unused := {one.dxftype() for one in own} - kinds - {"HATCH"}:
            doubt(path, f"its {', '.join(sorted(unused))} on layer '{name}' are not used")
        lines = [metres * line for one in own if one.dxftype() in kinds for line in _lines_of(one)]
        yield name, _enclosed(lines, f"{path}, layer '{name}'")


def _lines_of(entity: Any) -> Iterator[Any]:
    from ezdxf import path

    for whole in (
        path.from_hatch(entity) if entity.dxftype() == "HATCH" else [path.make_path(entity)]
    ):
        for one in (one for one in whole.sub_paths() if len(one)):
            size = np.ptp([tuple(v) for v in one.control_vertices()], axis=0).max()
            yield np.array(
                [(v.x, v.y) for v in one.flattening(_FOLLOWED * size + 1e-12, segments=2)]
            )


def _enclosed(lines: list[Any], place: str) -> Any:
    """Lines join into rings, and a ring inside another is its hole."""
    snapped = shapely.set_precision([shapely.LineString(line) for line in lines], _JOINED)
    snapped = [one for one in set(shapely.normalize(snapped)) if not one.is_empty]
    loose = shapely.line_merge(
        shapely.MultiLineString([one for one in snapped if not one.is_closed])
    )
    rings = [*(one for one in snapped if one.is_closed), *shapely.get_parts(loose)]
    shape = shapely.Polygon()
    for ring in rings:
        if not ring.is_closed:
            (a, b), (c, d) = ring.coords[0], ring.coords[-1]
            raise InputError(
                place, f"has an open outline, from ({a:g}, {b:g}) to ({c:g}, {d:g}); close it"
            )
    polygons = sorted(
        (shapely.Polygon(ring) for ring in rings if len(ring.coords) > 3), key=lambda one: -one.area
    )
    for polygon in polygons:
        if not polygon.is_valid:
            raise InputError(
                place, f"has an outline that crosses itself ({shapely.is_valid_reason(polygon)})"
            )
        shape = shape.difference(polygon) if shape.covers(polygon) else shape.union(polygon)
    return shape
