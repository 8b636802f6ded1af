"""Seeded lines over made-up geology, and the files that a crew would hand in from them."""

import warnings
from pathlib import Path

import contourpy
import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import csamt_skfem as cs
from csamt_skfem.constants import MU0
from csamt_skfem.mesh.geometry import tags_at

SKY, FAR = -1e4, np.inf
NOISE = 0.025


class _Sketch:
    """Draws bodies by their share of the line's length, and their depth under the mean ground."""

    def __init__(self, rng, pegs, ground):
        self.rng, self.length, self.bodies = rng, pegs[-1], []
        self.y = np.linspace(0, self.length, 9)
        self.level = np.interp(self.y, pegs, gaussian_filter1d(ground, 6, mode="nearest"))
        self.unit = self.length / 3000

    def rho(self, low, high):
        return round(float(np.exp(self.rng.uniform(np.log(low), np.log(high)))), 1)

    def horizon(self, low, high, wander=0.25):
        """Depths in m at `y`, about a level between two that suit a line of 3 km."""
        walk = gaussian_filter1d(self.rng.normal(size=len(self.y)), 1)
        return self.rng.uniform(low, high) * self.unit * np.exp(wander * walk / walk.std())

    def add(self, name, resistivity, polygon):
        self.bodies.append(cs.Body(name=name, resistivity=resistivity, polygon=polygon))

    def fill(self, name, resistivity, depths, to):
        """Everything from a horizon up to the sky, or down for ever."""
        z = (self.level + depths).round()
        line = [(-FAR, z[0]), *zip(self.y, z, strict=True), (FAR, z[-1])]
        self.add(name, resistivity, [*line, (FAR, to), (-FAR, to)])

    def block(self, name, resistivity, *, top, width, height, lean=0.0):
        y = self.rng.uniform(0.2, 0.8) * self.length
        top, width, height = (self.unit * self.rng.uniform(*pair) for pair in (top, width, height))
        z, run = np.interp(y, self.y, self.level) + top, height * self.rng.uniform(-lean, lean)
        corners = [(-0.5, 0), (0.5, 0), (0.5, 1), (-0.5, 1)]
        polygon = [(y + a * width + b * run, z + b * height) for a, b in corners]
        self.add(name, resistivity, np.round(polygon))


def _basin(s):
    middle, half = s.rng.uniform(0.35, 0.65) * s.length, s.rng.uniform(0.2, 0.35) * s.length
    bowl = np.clip(1.6 - 1.6 * np.abs(s.y - middle) / half, 0, 1)
    floor = s.horizon(40, 90) + bowl * s.unit * s.rng.uniform(250, 500)
    s.fill("fill", s.rho(8, 40), floor, SKY)
    s.fill("cover", s.rho(60, 300), floor * s.rng.uniform(0.15, 0.35), SKY)
    return s.rho(300, 2000)


def _ore(s):
    s.block("ore", s.rho(2, 15), top=(120, 260), width=(70, 180), height=(200, 400), lean=0.7)
    s.fill("regolith", s.rho(25, 120), s.horizon(30, 70), SKY)
    return s.rho(500, 3000)


def _lens(s):
    s.fill("basement", s.rho(30, 150), s.horizon(350, 600), FAR)
    s.block("lens", s.rho(3, 15), top=(110, 250), width=(700, 1500), height=(100, 220), lean=1)
    return s.rho(150, 600)


def _intrusion(s):
    s.block("dyke", s.rho(800, 4000), top=(70, 160), width=(120, 300), height=(400, 700), lean=0.4)
    s.block("pod", s.rho(5, 20), top=(90, 250), width=(200, 450), height=(80, 200))
    s.fill("cover", s.rho(15, 60), s.horizon(25, 60), SKY)
    return s.rho(70, 250)


def _contact(s):
    y, run = s.rng.uniform(0.35, 0.65) * s.length, s.rng.uniform(-1.5, 1.5)
    z = np.mean(s.level) + np.array([-500, 1500]) * s.unit
    ends = y + run * (z - np.mean(s.level))
    wall = [(ends[0], z[0]), (FAR, z[0]), (FAR, z[1]), (ends[1], z[1])]
    s.add("wall", s.rho(25, 120), np.round(wall))
    s.fill("cover", s.rho(40, 400), s.horizon(25, 90), SKY)
    return s.rho(300, 2000)


def _layers(s):
    first, sign = s.rho(30, 300), s.rng.choice([-1, 1])
    second = first * s.rho(4, 10) ** sign
    s.fill("middle", round(second, 1), s.horizon(50, 130, 0.15), FAR)
    s.fill("lower", round(second / s.rho(4, 15) ** sign, 1), s.horizon(300, 520, 0.1), FAR)
    return first


KINDS = (_basin, _ore, _lens, _intrusion, _contact, _layers)


def _rough_rock(s, host, pegs, ground):
    """Rock that varies at random under a weathered top, in steps of a quarter of a decade."""
    y = s.unit * np.arange(-1500, 4501, 50.0)
    depth = s.unit * np.arange(-40, 1500, 20.0)
    sizes = s.rng.uniform(70, 130) / 20, s.rng.uniform(250, 450) / 50
    decades = gaussian_filter(s.rng.normal(size=(len(depth), len(y))), sizes)
    decades *= s.rng.uniform(0.18, 0.3) / decades.std()
    weathered = s.unit * s.rng.uniform(20, 50) * np.interp(y, s.y, s.horizon(1, 1) / s.unit)
    decades += s.rng.uniform(-0.9, 0.2) * np.exp(-np.maximum(depth, 0)[:, None] / weathered)
    # It fades at the rim, so that every outline closes.
    decades *= np.minimum(1, np.minimum(y - y[0], y[-1] - y) / (900 * s.unit))
    decades *= (
        np.minimum(1, (depth[-1] - depth) / (500 * s.unit))[:, None] * (depth > depth[0])[:, None]
    )
    outlines, rings = contourpy.contour_generator(y, depth, decades), []
    for level in np.arange(-1.375, 1.4, 0.25):
        for line in outlines.lines(level):
            ring = shapely.Polygon(line)
            # Outlines keep the higher values to their left.
            rings.append((ring, level + (0.125 if ring.exterior.is_ccw else -0.125)))
    soft = gaussian_filter1d(ground, 3, mode="nearest")
    for n, (ring, level) in enumerate(sorted(rings, key=lambda one: -one[0].area)):
        if ring.area > (60 * s.unit) ** 2:
            at, down = shapely.get_coordinates(ring.simplify(3).segmentize(300 * s.unit))[:-1].T
            outline = np.column_stack([at, down + np.interp(at, pegs, soft)]).round()
            buried = np.any(outline[:, 1] > np.interp(outline[:, 0], pegs, ground) + 5)
            if buried and shapely.Polygon(outline).is_valid:
                s.add(f"rock {n}", round(host * 10**level, 1), outline)


def _rough(s, kind, pegs, ground):
    """An upright conductor, a flat one, a resistor or nothing, in rough rock."""
    host = s.rho(*((500, 3000), (150, 800), (40, 200), (60, 2000))[kind])
    _rough_rock(s, host, pegs, ground)
    low = round(host / s.rho(20, 50), 1)
    if kind == 0:
        s.block("ore", low, top=(50, 160), width=(100, 200), height=(350, 650), lean=0.5)
    elif kind == 1:
        s.block("lens", low, top=(110, 240), width=(400, 800), height=(110, 200), lean=0.6)
    elif kind == 2:
        high = round(host * s.rho(15, 40), 1)
        s.block("dyke", high, top=(60, 160), width=(200, 500), height=(400, 650), lean=0.4)
    return host


def made_up_line(seed, stations=60, rough=False):
    """A model with MN dipoles from peg to peg. The seed's remainder picks the kind of geology, and
    one seed in five has its wire along strike, beyond the line's end."""
    rng = np.random.default_rng(seed)
    step = rng.choice([40.0, 50.0, 50.0, 80.0])
    pegs = step * np.arange(stations + 1)
    hills = gaussian_filter1d(rng.normal(size=len(pegs)), 6)
    ground = (-rng.uniform(100, 1800) + step * rng.uniform(0.2, 0.7) * hills / hills.std()).round(1)
    sketch = _Sketch(rng, pegs, ground)
    host = _rough(sketch, seed % 4, pegs, ground) if rough else KINDS[seed % len(KINDS)](sketch)
    offset, half = rng.uniform(5000, 9500), rng.uniform(500, 900)
    # A real wire is seldom straight across from the line's middle.
    middle = pegs[-1] / 2 + rng.uniform(-400, 400) * (4 if rough else 1)
    ends = [(-offset, middle - half), (-offset, middle + half)]
    if seed % 5 == 4:
        ends = [(-half, -offset), (half, -offset)]
    lowest = rng.integers(0, 3)
    return cs.Model(
        earth=cs.Earth(resistivity=[host], topography=np.column_stack([pegs, ground])),
        bodies=sketch.bodies,
        sources=[cs.Wire(points=np.round(ends))],
        survey=cs.Survey(
            frequencies=2.0 ** np.arange(lowest, 14),
            stations=cs.Stations(y=pegs[1:] - step / 2, length=step, voltage=True),
        ),
        solver=cs.Solver(tolerance=0.01),
    )


def true_fields(model):
    """The table of E and H that the model gives, with every dipole laid along the wire.

    `across` is the ratio to that E of the E at a right angle to it. Over 30° off broadside, it is
    above 1.
    """
    # The made-up lines leave out displacement currents, like their inversions.
    with warnings.catch_warnings(action="ignore", category=cs.PhysicsWarning):
        result = cs.simulate(model)
    along_x, along_y = np.abs(np.ptp(model.sources[0].path, axis=0))[:2]
    mode, own, other = ("yx", "ey", "ex") if along_y > along_x else ("xy", "ex", "ey")
    data = cs.soundings_of(result)
    data = data[data["mode"] == mode].sort_values(["y", "frequency"])
    across = (result[other] / result[own]).isel(source=0).sortby("frequency").values.T.ravel()
    return data.assign(across=across).reset_index(drop=True)


def distorted(fields, seed):
    """As on real ground: E across the line mixes in, and neighbours share that and a static
    shift."""
    rng, station = np.random.default_rng([seed, 4]), pd.factorize(fields.y)[0]

    def patchy(low, high):
        values = gaussian_filter1d(rng.normal(size=station.max() + 1), rng.uniform(1, 3))
        return (rng.uniform(low, high) * values / values.std())[station]

    factor = (1 + patchy(0.15, 0.4) * fields.across) * np.exp(patchy(0.2, 0.5))
    return fields.assign(
        impedance=fields.impedance * factor,
        e=fields.e * np.abs(factor),
        e_phase=fields.e_phase + np.angle(factor, deg=True),
    )


def _noise(rng, size):
    return np.exp(size * (rng.normal(size=np.shape(size)) + 1j * rng.normal(size=np.shape(size))))


def clean_table(fields, seed, noise=NOISE, shifts=0.1):
    """Curves with the noise that they state, and a static shift at each station."""
    rng, station = np.random.default_rng([seed, 1]), pd.factorize(fields.y)[0]
    impedance = fields.impedance * _noise(rng, np.full(len(fields), noise))
    impedance *= np.exp(rng.normal(0, shifts, station.max() + 1))[station]
    return fields[["station", "x", "y", "length", "mode", "frequency"]].assign(
        elevation=-fields.z,
        rho=cs.cagniard(impedance, fields.frequency),
        phase=np.angle(impedance, deg=True),
        error=noise,
    )


def logs_table(model, seed):
    """Two upright holes, one in each half of the line, logged every 5 m with 15 % of noise."""
    rng, length = np.random.default_rng([seed, 3]), model.survey.stations.y[-1]
    y, top = np.meshgrid(
        np.round(length * rng.uniform([0.15, 0.55], [0.45, 0.85])), np.arange(0, length / 5, 5)
    )
    rho = np.append(np.nan, model.materials)[tags_at(model, y, model.ground_z(y) + top + 2.5)]
    columns = {"hole": np.resize(["A", "B"], y.shape), "y": y, "depth_from": top}
    columns |= {"depth_to": top + 5, "resistivity": rho * np.exp(rng.normal(0, 0.15, y.shape))}
    return pd.DataFrame({name: values.ravel("F") for name, values in columns.items()})


def crew_files(model, fields, seed, spread=6):
    """The texts of an AVG file and of its station file, and the faults that were put in.

    There is no transmitter, and the errors are far too small. One coil serves `spread` dipoles.
    """
    rng, frequency = np.random.default_rng([seed, 2]), np.unique(fields.frequency)
    y = np.unique(fields.y)
    e, h = (
        (fields[name] * np.exp(1j * np.radians(fields[f"{name}_phase"])))
        .to_numpy()
        .reshape(len(y), -1)
        for name in "eh"
    )
    # Zonge's X runs along the line, so its Y is our −x.
    h, component = -h, "ExHy" if fields["mode"].iloc[0] == "yx" else "EyHx"
    coil = np.arange(len(y)) // spread
    h = np.array([h[coil == n][(np.sum(coil == n) - 1) // 2 :][:2].mean(0) for n in set(coil)])
    level = 0.015 * (1 + np.linspace(-1.2, 1.2, len(frequency)) ** 4)
    mains = np.argmin(np.abs(frequency - 55))
    spoiled = (rng.random(len(h)) < 1 / 3)[:, None] & (np.arange(len(frequency)) == mains)
    h = h * _noise(rng, 0.7 * level + 0.2 * spoiled)
    h[(reversed_ := rng.integers(len(h)))] *= -1
    spikes = rng.random(e.shape) < 0.02
    e = e * _noise(rng, level + 0.2 * spoiled[coil] + 0.5 * spikes)
    shifts = rng.normal(0, 0.25, len(y))
    dead, *large = rng.choice(len(y), 3, replace=False)
    shifts[large] = np.log(3) * rng.choice([-1, 1], 2)
    e *= np.exp(shifts)[:, None]
    e[dead] = 0.1 * np.abs(e[dead]) * _noise(rng, np.full(len(frequency), 0.7))
    step = y[1] - y[0]
    lines = [f"$ ASPACE={step:6.1f}m"]
    lines += ["skp Station Freq Comp Amps Emag Ephz Hmag Hphz Resistivity Phase %Rho sPhz"]
    for n, m in np.ndindex(e.shape):
        own, shared, f = e[n, -1 - m], h[coil[n], -1 - m], frequency[-1 - m]
        lines.append(
            f" 2 {y[n]:7.1f} {f:6g} {component} 10.00 "
            f"{1e9 * abs(own):.4e} {1e3 * np.angle(own):7.1f} "
            f"{1e12 * MU0 * abs(shared):.4e} {1e3 * np.angle(shared):7.1f} "
            f"{cs.cagniard(own / shared, f):.4e} {1e3 * np.angle(own / shared):7.1f} "
            f"{rng.uniform(0, 1.5):4.1f} {rng.uniform(0, 8):4.1f}"
        )
    bearing = rng.uniform(0, 2 * np.pi)
    pegs = ["station,easting,northing,elevation"] + [
        f"{at:g},{4e5 + at * np.sin(bearing):.1f},{52e5 + at * np.cos(bearing):.1f},{-z:g}"
        for at, z in model.ground
    ]
    faults = {"dead": y[dead], "reversed": y[coil == reversed_], "spikes": spikes}
    return "\n".join(lines) + "\n", "\n".join(pegs) + "\n", faults


def write_the_example():
    """examples/crew.avg and crew.stn, from crew_truth.toml beside them."""
    folder = Path(__file__).parents[1] / "examples"
    truth = cs.load_model(folder / "crew_truth.toml")
    avg, stn, _ = crew_files(truth, true_fields(truth), seed=1, spread=4)
    (folder / "crew.avg").write_text("\\ Made-up data: see crew_truth.toml\n" + avg)
    (folder / "crew.stn").write_text(stn)


if __name__ == "__main__":
    write_the_example()
