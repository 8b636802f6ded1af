"""A survey's electrodes and stations for a GPS and for a GIS."""

import json
from xml.etree import ElementTree

import numpy as np

from ..data.frame import Frame
from ..data.maps import to_degrees
from ..model.model import Model
from ..model.sources import FiniteSource


def waypoint_texts(model: Model) -> tuple[str, str]:
    """GPX and GeoJSON, in WGS 84, of a model whose frame names its map."""
    assert model.frame is not None
    frame, source = Frame.stated(model.frame), model.sources[0]
    path = source.path if isinstance(source, FiniteSource) else np.zeros((0, 2))
    stations = np.transpose(model.survey.stations.positions)
    degrees = (
        np.transpose(to_degrees(frame.crs, *frame.to_map(np.vstack([stations, path])).T))
        .round(8)
        .tolist()
    )
    wire = degrees[len(stations) :]
    points = [(str(n), "station", place) for n, place in enumerate(degrees[: len(stations)], 1)]
    points += [
        (name, "electrode", place)
        for name, place in zip("AB", wire[:1] + wire[1:][-1:], strict=False)
    ]
    gpx = ElementTree.Element(
        "gpx", version="1.1", creator="csamt-skfem", xmlns="http://www.topografix.com/GPX/1/1"
    )
    shapes = []
    for name, kind, (longitude, latitude) in points:
        point = ElementTree.SubElement(gpx, "wpt", lat=f"{latitude:.8f}", lon=f"{longitude:.8f}")
        ElementTree.SubElement(point, "name").text = name
        ElementTree.SubElement(point, "type").text = kind
        shapes.append((name, kind, {"type": "Point", "coordinates": [longitude, latitude]}))
    if len(wire) > 1:
        shapes.append((source.name, "wire", {"type": "LineString", "coordinates": wire}))
    features = [
        {"type": "Feature", "properties": {"name": name, "kind": kind}, "geometry": shape}
        for name, kind, shape in shapes
    ]
    ElementTree.indent(gpx)
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(gpx, "unicode") + "\n"
    return text, json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
