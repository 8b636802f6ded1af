"""Awkward geometry, the builders, and meshes from elsewhere."""

import meshio
import numpy as np
import pytest
import shapely
import skfem
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem import structures

from .helpers import ROOT, small_model
from .oracle import field_error, fields_of


def area(mesh, tag):
    return np.abs(mesh.determinants[mesh.tags == tag]).sum() / 2


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.box(-900, 100, 900, 100.2)],
        [shapely.Polygon([(-500, 50), (500, 50), (500, 51)])],
        [shapely.box(-100, 50, 0, 150), shapely.box(0, 80, 100, 200)],
        [shapely.box(-100, 50, 0, 150), shapely.box(0, 150, 100, 200)],
        [shapely.box(-100, 50, 0, 150), shapely.box(1e-4, 50, 100, 150)],
        [shapely.Point(0, 300).buffer(200, 4) - shapely.Point(0, 300).buffer(100, 3)],
    ],
    ids=["thin", "sliver", "touching", "corner to corner", "hairline gap", "ring"],
)
def test_awkward_bodies_keep_their_area_and_solve(shapes):
    bodies = [cs.Body(resistivity=10 + n, polygon=shape) for n, shape in enumerate(shapes)]
    model = small_model(cs.PlaneWave(), bodies=bodies, tolerance=0.01)
    mesh = cs.make_mesh(model)
    assert [area(mesh, 2 + n) for n in range(len(shapes))] == pytest.approx(
        shapely.area(shapes), rel=1e-3
    )
    assert not cs.simulate(model).flagged.any()


@given(st.integers(0, 10**6))
def test_later_bodies_overwrite_earlier_ones_and_the_ground_clips(seed):
    points = np.random.default_rng(seed).uniform((-500, -100), (500, 500), (2, 5, 2))
    first, second = shapely.convex_hull(shapely.multipoints(points))
    bodies = [cs.Body(resistivity=rho, polygon=shape) for rho, shape in ((3, first), (900, second))]
    mesh, earth = cs.make_mesh(small_model(bodies=bodies)), shapely.box(-1e3, 0, 1e3, 1e3)
    assert [area(mesh, 2), area(mesh, 3)] == pytest.approx(
        [((first - second) & earth).area, (second & earth).area], abs=2
    )


def test_builders_draw_what_they_say():
    window = shapely.box(-1000, 0, 1000, 100)
    expected = [
        (structures.contact(400, 1), 600 * 100),
        (structures.contact(400, 1, side="left"), 1400 * 100),
        (structures.fault(0, 45, 1), 1000 * 100 - 5000),
        (structures.dyke(0, 10, 1, dip=30, top=20, bottom=70), 10 * 100),
        (structures.ellipse(0, 50, 200, 40, 1, dip=10), np.pi * 100 * 20),
        (structures.basin(0, 400, 50, 1), 300 * 50),
        (structures.uplift(0, 400, 50, 1, level=90, flat=100), 250 * 50),
        (structures.horizon([(-100, 20), (100, 60)], 1), 2000 * 60),
    ]
    for body, size in expected:
        assert (body.shape & window).area == pytest.approx(size), body.name


def test_a_callers_gmsh_state_survives():
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.geo.addPoint(1, 2, 3)
        gmsh.model.geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 7)
        cs.make_mesh(small_model(y=[11, 222]))
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [(0, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 7
    finally:
        gmsh.finalize()


def test_geo_msh_and_polygon_give_one_answer():
    model = cs.load_model(ROOT / "meshes/dyke.toml")
    model = model.replace(survey=model.survey.replace(frequencies=[16]))
    stored = model.replace(mesh=cs.import_mesh(ROOT / "meshes/dyke.msh", {"Host": 300, "dyke": 10}))
    dyke = cs.Body(resistivity=10, polygon=[(-60, 0), (60, 0), (360, 600), (240, 600)])
    want = fields_of(
        cs.simulate(model.replace(mesh=None, earth=cs.Earth(resistivity=[300]), bodies=[dyke]))
    )
    for own in (model, stored):
        assert field_error(fields_of(cs.simulate(own)), want).max() < 0.02
    assert cs.Model.from_json(model.to_json()) == model


def grid(far=1e5, **regions):
    axis = far * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    regions = regions or {"air": lambda p: p[1] > 0, "rock": lambda p: p[1] < 0}
    return skfem.MeshTri.init_tensor(axis, axis).with_subdomains(regions)


def test_scikit_fem_meshes_and_numbered_regions(tmp_path):
    mesh = grid()
    numbers = 1 + (mesh.p[1, mesh.t].mean(axis=0) < 0)
    points = np.column_stack([mesh.p.T, np.zeros(mesh.nvertices)])
    meshio.Mesh(points, [("triangle", mesh.t.T)], cell_data={"material": [numbers]}).write(
        tmp_path / "m.vtu"
    )
    for own in (
        cs.import_mesh(mesh, {"rock": 70}),
        cs.import_mesh(tmp_path / "m.vtu", {2: 70}, air=1),
    ):
        result = cs.simulate(small_model(cs.PlaneWave(), earth=None, bodies=[], mesh=own))
        np.testing.assert_allclose(result.rho_xy, 70, rtol=0.01)


@pytest.mark.parametrize(
    ("mesh", "resistivity", "message"),
    [
        (grid(rock=lambda p: p[1] < 0), {"rock": 1}, "no air region"),
        (
            grid(air=lambda p: p[1] > 0, rock=lambda p: p[1] < -5e3),
            {"rock": 1},
            "in no named region",
        ),
        (grid(), {}, "'rock' has no resistivity"),
        (grid(), {"rocks": 1}, "did you mean 'rock'"),
        (grid(2500), {"rock": 1}, "domain is too small"),
        (grid().remove_elements(np.array([14])), {"rock": 1}, "gap or an overlap"),
        (ROOT / "pyproject.toml", {"rock": 1}, "cannot be read as a mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_meshes_get_a_clear_message(mesh, resistivity, message):
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(small_model(earth=None, bodies=[], mesh=cs.import_mesh(mesh, resistivity)))


def test_bodies_drawn_along_sloping_ground_leave_no_step_in_it():
    rng, ground = np.random.default_rng(0), np.array([(-1000, 0), (13.7, -81.3), (1000, 17)])
    y = np.union1d(rng.uniform(-900, 900, 40).round(3), 13.7)
    z = np.interp(y, *ground.T) + rng.uniform(-0.002, 0.002, len(y))
    bodies = [
        cs.Body(
            resistivity=10 + n,
            polygon=[(y[n], z[n]), (y[n + 1], z[n + 1]), (y[n + 1], 60), (y[n], 60)],
        )
        for n in range(len(y) - 1)
    ]
    model = small_model(earth=cs.Earth(resistivity=[100], topography=ground), bodies=bodies)
    mesh = cs.make_mesh(model)
    assert np.abs(mesh.ground.slopes).max() < 0.11
    assert len(set(mesh.tags)) == 2 + len(bodies)
