"""Structures from drawings, and models written back."""

import json

import ezdxf
import numpy as np
import pytest
import shapely

import csamt_skfem as cs

from .helpers import ROOT, SMALL_TOML, small_model
from .oracle import CASES
from .test_rocks import BOX, ROCKS
from .test_terrain import WIRE, gridded, hill, model_on

RING = [(0, -50), (200, -50), (200, -250), (0, -250)]


def drawing(path, closed=True):
    dxf = ezdxf.new(units=6)
    space = dxf.modelspace()
    space.add_lwpolyline(RING, close=closed, dxfattribs={"layer": "ore"})
    space.add_circle((100, -150), 40, dxfattribs={"layer": "ore"})
    corners = [(300, -50), (400, -50), (300, -150)]
    for start, end in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        space.add_line(start, end, dxfattribs={"layer": "ore"})
    space.add_line((0, 0), (9, 9), dxfattribs={"layer": "frame"})
    dxf.saveas(path)
    return path


def test_a_drawing_gives_parts_with_holes(tmp_path):
    shape = cs.read_outlines(drawing(tmp_path / "ore.dxf"), "ORE")
    assert shape.area == pytest.approx(200**2 - np.pi * 40**2 + 100**2 / 2, rel=2e-3)
    assert shape.bounds == (0, 50, 400, 250)
    body = '[[body]]\nresistivity = 3\npolygon = "ore.dxf"\nlayer = "ore"\n'
    (tmp_path / "m.toml").write_text(SMALL_TOML + body)
    assert sorted(len(one.holes) for one in cs.load_model(tmp_path / "m.toml").bodies[-2:]) == [
        0,
        1,
    ]
    assert sum(one.shape.area for one in cs.structures.from_shape(shape, 3)) == pytest.approx(
        shape.area
    )


def test_geojson_gives_the_same(tmp_path):
    shape = cs.read_outlines(drawing(tmp_path / "ore.dxf"), "ore")
    features = [
        {"type": "Feature", "properties": {"rock": name}, "geometry": shapely.geometry.mapping(one)}
        for name, one in (("ore", shape), ("waste", shapely.box(900, 0, 999, 9)))
    ]
    (tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert cs.read_outlines(tmp_path / "a.geojson", "ore", "z").equals(shape)


def test_a_layer_is_found_however_its_accents_are_stored(tmp_path):
    shape = shapely.geometry.mapping(shapely.box(0, 0, 5, 2))
    feature = {"type": "Feature", "properties": {"rock": "Mu\u0308hle"}, "geometry": shape}
    (path := tmp_path / "a.geojson").write_text(json.dumps(feature))
    assert cs.read_outlines(path, "M\u00fchle").area == 10
    path.write_text(json.dumps(shape))
    with pytest.raises(cs.InputError, match="nor any other"):
        cs.read_outlines(path, "ore")


def test_a_bad_drawing_is_named(tmp_path):
    path = drawing(tmp_path / "open.dxf", closed=False)
    with pytest.raises(cs.InputError, match=r"open.dxf, layer 'ore'.*open outline, from \(0, -"):
        cs.read_outlines(path, "ore")
    with pytest.raises(cs.InputError, match="did you mean 'ore'"):
        cs.read_outlines(path, "ores")


MODELS = [
    *(
        pytest.param(path, id=path.name)
        for path in [*CASES.glob("*.toml"), *ROOT.glob("meshes/*.toml")]
    ),
    *(small_model(bodies=[cs.Body(polygon=BOX, **rock)]) for rock in ROCKS.values()),
    model_on(gridded(hill), WIRE),
    small_model(curves=[cs.Curve(name='a "b"', points=[(-np.inf, 9), (5, 9)])]),
]


@pytest.mark.parametrize("model", MODELS)
def test_a_model_is_written_back(model, tmp_path):
    model = model if isinstance(model, cs.Model) else cs.load_model(model)
    cs.save_model(model, tmp_path / "m.toml")
    assert cs.load_model(tmp_path / "m.toml") == model


@pytest.mark.parametrize(
    ("model", "words"),
    [*zip(MODELS[-5:-1], ["its permeability", "its dip", "its grid", "a terrain"], strict=True)],
)
def test_an_export_says_what_it_cannot_hold(model, words, tmp_path):
    cs.save_model(model, tmp_path / "m.toml")
    with pytest.warns(cs.DataWarning) as said:
        cs.convert(tmp_path / "m.toml", tmp_path / "m.0.resistivity")
    assert any(f"cannot hold {words}" in str(one.message) for one in said)
