"""Meshes and scripts as other programs write them, and sizes that are refused before the work."""

import numpy as np
import pytest
import skfem

import csamt_skfem as cs
from csamt_skfem.mesh import design

from .helpers import ROOT

MESHES = ROOT / "tests/inputs/meshes"


def areas(mesh):
    a, b, c = (np.array(mesh.points) @ [1, 1j])[np.array(mesh.triangles).T]
    by_tag = np.bincount(mesh.tags, np.abs(((b - a).conj() * (c - a)).imag) / 2)
    return dict(zip(["air", *(region.name for region in mesh.regions)], by_tag, strict=True))


@pytest.mark.parametrize(
    ("name", "earth", "air", "width"),
    [
        ("exit.geo", "host", "air", 4e4),
        ("scaling_factor.geo", "host", "air", 4e4),
        ("second_order.geo", "host", "air", 4e4),
        ("named_and_numbered.msh", "7", "air", 4e4),
        ("float_regions.vtk", "1", "2", 18e3),
        ("triangle/box.ele", "1", "2", 18e3),
    ],
)
def test_they_load_at_their_true_size(name, earth, air, width):
    mesh = cs.import_mesh(MESHES / name, {earth: 100}, air=air)
    assert areas(mesh) == pytest.approx({"air": width**2 / 2, earth: width**2 / 2})


def test_an_inner_group_keeps_its_cells_in_either_order():
    first, second = (
        areas(cs.import_mesh(MESHES / "overlapping_groups.geo", keys))
        for keys in ({"ore": 1, "host": 100}, {"host": 100, "ore": 1})
    )
    assert first == second
    assert first["ore"] == pytest.approx(np.pi * 1000**2, rel=0.15)


def test_groups_that_overlap_in_part_are_refused():
    axis = np.linspace(-9e3, 9e3, 7)
    regions = {
        "air": lambda p: p[1] > 0,
        "a": lambda p: (p[1] < 0) & (p[0] < 3e3),
        "b": lambda p: (p[1] < 0) & (p[0] > 0),
    }
    with pytest.raises(cs.InputError, match="'a' and 'b' overlap"):
        cs.import_mesh(
            skfem.MeshTri.init_tensor(axis, axis).with_subdomains(regions), {"a": 1, "b": 2}
        )


def test_a_script_leaves_an_open_gmsh_alone():
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        cs.import_mesh(MESHES / "scaling_factor.geo", {"host": 100})
        assert gmsh.option.getNumber("Mesh.ScalingFactor") == 1
        assert "L" not in gmsh.parser.getNames()
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("Mesh.MeshSizeMax=20; Mesh 2;", "asks for about 9,2"),
        ("Mesh 2;" + "RefineMesh;" * 8, "the limit is 100,000"),
        ("Point(9) = {nowhere};", "Gmsh failed.*t.geo"),
    ],
)
def test_scripts_are_refused_with_the_cause(tmp_path, addition, message):
    (tmp_path / "box.geo").write_text((MESHES / "second_order.geo").read_text())
    (tmp_path / "t.geo").write_text(f'Include "box.geo";\n{addition}\n')
    with pytest.raises(cs.InputError, match=message):
        cs.import_mesh(tmp_path / "t.geo", {"host": 100})


def test_too_fine_a_model_is_refused_before_meshing(monkeypatch):
    monkeypatch.setattr(design, "generate", lambda *_: pytest.fail("it was meshed"))
    with pytest.raises(cs.InputError, match="first mesh needs about"):
        cs.simulate(cs.load_model(MESHES / "too_fine.toml"), workers=1)
