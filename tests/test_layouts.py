"""Sources and sensors of every kind, at any depth and direction."""

import itertools

import empymod
import numpy as np
import pytest

import csamt_skfem as cs

from .helpers import BLOCK, small_model
from .oracle import as_bodies

EARTH = cs.Earth(resistivity=[60, cs.Anisotropic(x=15, y=15, z=40), 300], thickness=[150, 200])
SIX = ("ex", "ey", "ez", "hx", "hy", "hz")
KINDS = (
    "dipole",
    "wire",
    "magnetic in the air",
    "magnetic in the earth",
    "loop in the air",
    "loop",
)


def six(result):
    return np.stack([result[name].values.ravel() for name in SIX], axis=-1)


def random_source(kind, rng):
    (x, y), z = rng.uniform(-900, -500, 2), rng.uniform(20, 400)
    angles = {"azimuth": rng.uniform(0, 360), "dip": rng.uniform(-80, 80), "moment": 3}
    if kind == "dipole":
        return cs.Dipole(position=(x, y, z), **angles)
    if kind == "wire":
        return cs.Wire(points=[(x, y, 40), (x + 150, y - 90, 260)], current=2)
    if kind.startswith("magnetic"):
        return cs.MagneticDipole(position=(x, y, -40 if "air" in kind else z), **angles)
    level = (-35,) if "air" in kind else ()
    return cs.Loop(points=[(x + a, y + b, *level) for a, b in ((0, 0), (120, 20), (40, 90))])


def as_dipoles(source):
    """(position, moment (6,)) of each."""
    if isinstance(source, cs.Dipole | cs.MagneticDipole):
        return [
            (source.position, np.roll([*source.vector, 0, 0, 0], 3 * (source.type != "dipole")))
        ]
    corners = np.column_stack([source.path, np.nan_to_num(source.levels, nan=1e-3)])
    if isinstance(source, cs.Wire):
        corners = np.insert(corners, 1, corners.mean(axis=0), axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return [
        (a + (b - a) * (node + 1) / 2, np.append(source.current * weight / 2 * (b - a), [0, 0, 0]))
        for a, b in itertools.pairwise(corners)
        for node, weight in zip(nodes, weights, strict=True)
    ]


def from_empymod(source, frequency, point):
    fields, zeta = np.zeros(6, complex), 2j * np.pi * frequency * 4e-7 * np.pi
    for position, moment in as_dipoles(source):
        for out, n in itertools.product(range(3 * (point[2] < 0), 6), np.flatnonzero(moment)):
            unit = empymod.dipole(
                list(position),
                list(point),
                [0, 150, 350],
                [1e12, 60, 15, 300],
                frequency,
                ab=10 * out + n + 11,
                aniso=[1, 1, (40 / 15) ** 0.5, 1],
                epermH=[0] * 4,
                epermV=[0] * 4,
                # In an anisotropic layer, empymod 2.6's closed form for H of a magnetic source
                # disagrees with its own transform, and with the elements.
                xdirect=not 150 < position[2] < 350,
                htarg={"dlf": "key_401_2009"},
                verb=0,
            )
            # empymod's magnetic source is a magnetic current, which is ζ times the moment.
            fields[out] += unit * moment[n] * (zeta if n >= 3 else 1)
    return fields


def vector_error(got, want):
    miss, size = (
        np.linalg.norm(np.nan_to_num(a).reshape(-1, 2, 3), axis=2) for a in (got - want, want)
    )
    return (miss / (size + 1e-300)).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_any_source_and_sensor_over_layers(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    source, frequency = random_source(kind, rng), 10 ** rng.uniform(0, 2)
    points = np.column_stack(
        [*rng.uniform(-200, 300, (2, 3)), [-60, rng.uniform(5, 140), rng.uniform(160, 500)]]
    )
    angles = dict(zip(("rotation", "dip", "roll"), rng.uniform(-90, 90, (3, 3)), strict=True))
    stations = cs.Stations(**dict(zip("xyz", points.T, strict=True)), **angles)
    survey = cs.Survey(frequencies=[frequency], stations=stations)
    want = np.array([from_empymod(source, frequency, point) for point in points]).reshape(3, 2, 3)
    want = np.einsum("sij,sfj->sfi", stations.frames, want).reshape(3, 6)
    analytic = cs.simulate(cs.Model(earth=EARTH, sources=[source], survey=survey))
    assert np.isnan(six(analytic)).tolist() == [[True] * 3 + [False] * 3] + [[False] * 6] * 2
    assert vector_error(six(analytic), want) < 5e-4
    meshed = cs.simulate(cs.Model(**as_bodies(EARTH), sources=[source], survey=survey))
    assert meshed.unknowns.item() > 0
    assert vector_error(six(meshed), want) < 0.005


def test_the_axes_of_a_turned_sensor():
    frames = cs.Stations(y=[0, 1, 2], rotation=[90, 0, 0], dip=[0, 90, 0], roll=[0, 0, 90]).frames
    x, y, z = np.eye(3)
    np.testing.assert_array_equal(frames, [[y, -x, z], [z, y, -x], [x, z, -y]])


def test_a_borehole_under_its_source_with_dipoles_across_an_interface():
    stations = cs.Stations(y=0, depth=[60, 150, 420], length=30)
    keys = {
        "sources": [cs.Wire(points=[(-300, 0), (200, 30)])],
        "survey": {"frequencies": [30], "stations": stations},
    }
    analytic, meshed = (
        cs.simulate(cs.Model(**geology, **keys)) for geology in ({"earth": EARTH}, as_bodies(EARTH))
    )
    assert vector_error(six(meshed), six(analytic)) < 0.005


def test_the_sea_floor():
    sea = cs.Earth(resistivity=[0.3, 1, 50, 1], thickness=[1000, 700, 100])
    keys = {
        "sources": [cs.Dipole(position=(0, 0, 950), azimuth=90)],
        "survey": {"frequencies": [0.25], "stations": {"y": [1000, 4000, 9000], "z": 999.9}},
    }
    analytic, meshed = (
        cs.simulate(cs.Model(**geology, **keys)) for geology in ({"earth": sea}, as_bodies(sea))
    )
    want = empymod.dipole(
        [0, 0, 950],
        [[0] * 3, [1000, 4000, 9000], 999.9],
        [0, 1000, 1700, 1800],
        [1e12, 0.3, 1, 50, 1],
        0.25,
        ab=22,
        verb=0,
    )
    np.testing.assert_allclose(analytic.ey.squeeze(), want, rtol=5e-4)
    assert vector_error(six(meshed), six(analytic)) < 0.005


@pytest.mark.parametrize("strike", [(-np.inf, np.inf), (-100, 200)])
def test_reciprocity_between_electric_and_magnetic_sensors(strike):
    hill = cs.Earth(resistivity=[100], topography=[(-700, 0), (-100, -120), (500, 0)])
    a, b = (-150, -600, 80), (250, 350, -130)

    def solved(source, point):
        survey = {"frequencies": [40], "stations": dict(zip("xyz", point, strict=True))}
        model = cs.Model(
            earth=hill, bodies=[BLOCK.replace(strike=strike)], sources=[source], survey=survey
        )
        return six(cs.simulate(model.with_solver(tolerance=0.01)))[0]

    electric, magnetic = (
        cs.Dipole(position=a, azimuth=30, dip=40),
        cs.MagneticDipole(position=b, azimuth=100, dip=55),
    )
    zeta = 2j * np.pi * 40 * 4e-7 * np.pi
    want = -zeta * solved(electric, b)[3:] @ magnetic.vector
    assert solved(magnetic, a)[:3] @ electric.vector == pytest.approx(want, rel=0.01)


@pytest.mark.parametrize("azimuth", [90, 50])
def test_the_voltage_on_a_uniform_slope(azimuth):
    slope, ends = 0.5, np.array([(-80, -300), (60, -180)])
    earth = cs.Earth(resistivity=[100], topography=[(-2e4, -2e4 * slope), (2e4, 2e4 * slope)])
    stations = cs.Stations(x=30, y=[100, 250], length=60, azimuth=azimuth, voltage=True)
    model = cs.Model(
        earth=earth,
        sources=[cs.Wire(points=ends)],
        survey={"frequencies": [1e-3], "stations": stations},
    )
    arm = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))])

    def in_space(points):
        return np.concatenate([points, slope * points[..., 1:]], axis=-1)

    def potential(points):
        return (
            100
            / (2 * np.pi)
            * (1 / np.linalg.norm(points[:, None] - in_space(ends), axis=2))
            @ [-1, 1]
        )

    m, n = (in_space(np.column_stack(stations.positions) + side * 30 * arm) for side in (-1, 1))
    result = cs.simulate(model).squeeze()
    want = (potential(m) - potential(n)) / np.linalg.norm(n - m, axis=1)
    np.testing.assert_allclose(arm[0] * result.ex + arm[1] * result.ey, want, rtol=0.005)
    if azimuth == 90:
        level = cs.simulate(
            model.replace(survey=model.survey.replace(stations=stations.replace(voltage=False)))
        )
        np.testing.assert_allclose(level.ey.squeeze() * np.hypot(1, slope), want, rtol=0.005)


def test_turned_sensors_under_a_plane_wave_give_the_turned_tensor():
    model = small_model(cs.PlaneWave(), y=[100])
    plain = cs.simulate(model).squeeze()
    stations = model.survey.stations.replace(rotation=30)
    turned = cs.simulate(model.replace(survey=model.survey.replace(stations=stations))).squeeze()
    r = stations.frames[0, :2, :2]
    want = r @ np.array([[0, plain.zxy.item()], [plain.zyx.item(), 0]]) @ r.T
    got = [turned[name].item() for name in ("zxx", "zxy", "zyx", "zyy")]
    np.testing.assert_allclose(got, want.ravel(), atol=0.005 * abs(want).max())


def test_each_source_has_its_own_stations_and_frequencies():
    wires = [
        cs.Wire(name=name, points=[(-300, y), (300, y)]) for name, y in (("a", -2000), ("b", 230))
    ]
    model = small_model(
        frequencies=[8, 64],
        sources=[wires[0].replace(frequencies=[8]), wires[1].replace(stations=[0])],
    )
    result = cs.sounding.add_apparent(cs.simulate(model))
    assert np.isnan(result.ex).values.tolist() == [
        [[False] * 3, [True] * 3],
        [[False, True, True]] * 2,
    ]
    alone = cs.simulate(small_model(wires[1], [64], y=[-200]))
    assert result.ex.values[1, 1, 0] == pytest.approx(alone.ex.item(), rel=0.005)
    assert cs.Model.from_json(model.to_json()) == model


@pytest.mark.parametrize(
    ("source", "stations", "message"),
    [
        (cs.Dipole(position=(0, -900, -5)), {}, "must lie on or in the earth"),
        (cs.Dipole(position=(0, -900), dip=10), {}, "needs a z below the ground"),
        (cs.Wire(points=[(0, 0), (0, 0, 300)]), {"depth": 200}, "lies on source"),
        (cs.PlaneWave(), {"depth": 5, "length": 40}, "reaches into the air"),
        (cs.PlaneWave(stations=[3]), {}, "must be from 0 to 0"),
        (cs.PlaneWave(frequencies=[2]), {}, "not among the survey's"),
        (cs.PlaneWave(), {"roll": [1, 2]}, "has 2 values for 1 stations"),
    ],
)
def test_impossible_layouts_are_refused(source, stations, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Model(
            earth=EARTH,
            sources=[source],
            survey={"frequencies": [1], "stations": {"y": 0, **stations}},
        )
