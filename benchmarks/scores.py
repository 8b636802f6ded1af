"""Score a section, its band and its targets against the truth.

The section is read under the stations, down to a quarter of the line's length or 900 m, evenly in
the root of the depth. Nearby is within 50 m plus a third of the depth. In decades of resistivity:

- error: the RMS difference from the truth;
- invented: how far the section leaves the range of the true values nearby, at the worst 1 % of the
  points;
- inside: the share of the points whose truth lies in the band;
- interval: the band's mean width plus 20 times its mean miss, which a true 90 % band makes least.
"""

import warnings

import numpy as np
from scipy.interpolate import griddata

from csamt_skfem.mesh.geometry import tags_at

from .geologies import NOISE, true_fields

# Bodies that end to both sides, and how each differs from its host.
LOCAL = dict.fromkeys(("ore", "lens", "pod", "fill"), "conductor") | {"dyke": "resistor"}
# A target is true if rock nearby differs in its sense by this factor from most at that depth.
_CONTRAST = 2.0


def _nearby(truth, y, z):
    """The tags at some points, and then on rings round each."""
    ring, reach = np.exp(2j * np.pi * np.arange(12) / 12), 50 + (z - truth.ground_z(y)) / 3
    there = y + 1j * z + np.multiply.outer([0, *np.outer([1, 2 / 3, 1 / 3], ring).ravel()], reach)
    return tags_at(truth, there.real, np.maximum(there.imag, truth.ground_z(there.real) + 1))


def true_logs(truth, tags):
    return np.log10([np.nan, *truth.materials])[tags]


def section_score(truth, cells, holes=()):
    """Of a table like model.csv. `at_holes` is the error within 200 m of some y."""
    stations = truth.survey.stations.y
    bottom = min((stations[-1] - stations[0]) / 4, 900)
    y, depth = np.meshgrid(
        np.linspace(stations[0], stations[-1], 160), bottom * np.linspace(0.1, 1, 70) ** 2
    )
    near, step = (
        true_logs(truth, _nearby(truth, y, truth.ground_z(y) + depth)),
        np.diff(stations)[0],
    )
    centres = cells.y / step, np.sqrt(np.maximum(cells.z - truth.ground_z(cells.y), 0))

    def sampled(name):
        linear, nearest = (
            griddata(centres, np.log10(cells[name]), (y / step, np.sqrt(depth)), method)
            for method in ("linear", "nearest")
        )
        return np.where(np.isnan(linear), nearest, linear)

    found, true = sampled("resistivity"), near[0]
    beyond = np.abs(found - np.clip(found, near.min(axis=0), near.max(axis=0)))
    score = {"error": np.sqrt(np.mean((found - true) ** 2)), "invented": np.quantile(beyond, 0.99)}
    if len(holes):
        close = np.abs(y[..., None] - holes).min(axis=-1) <= 200
        score["at_holes"] = np.sqrt(np.mean((found - true)[close] ** 2))
    if "resistivity_low" in cells:
        low, high = sampled("resistivity_low"), sampled("resistivity_high")
        miss = np.abs(true - np.clip(true, low, high))
        score |= {"inside": np.mean(miss == 0), "interval": np.mean(high - low + 20 * miss)}
    return score


def felt_bodies(truth, fields):
    """The names of the local bodies without which some impedance changes by five errors."""

    def change(body):
        bodies = [other for other in truth.bodies if other is not body]
        survey = truth.survey.replace(frequencies=truth.survey.frequencies[1:-3:3])
        with warnings.catch_warnings(action="ignore"):
            rough = {"order": 2, "tolerance": 0.05, "max_refinements": 0}
            without = true_fields(truth.replace(bodies=bodies, survey=survey, solver=rough))
        both = without.merge(fields, on=["y", "frequency"])
        return np.abs(np.log(both.impedance_x / both.impedance_y)).max() / NOISE

    return [body.name for body in truth.bodies if body.name in LOCAL and change(body) >= 5]


def is_true(truth, target):
    """Of a row of anomalies.csv."""
    y, depth = np.array(truth.survey.stations.y), target.z - truth.ground_z(target.y)
    usual = np.median(true_logs(truth, tags_at(truth, y, truth.ground_z(y) + depth)))
    near = true_logs(truth, _nearby(truth, np.array(target.y), np.array(target.z)))
    # A body may fill most of the line, so the ends count as its host too.
    ends = true_logs(truth, tags_at(truth, y[[0, -1]], truth.ground_z(y[[0, -1]]) + depth))
    sign = 1 if target.kind == "resistor" else -1
    return (sign * near).max() >= min(sign * usual, max(sign * ends)) + np.log10(_CONTRAST)


def target_score(truth, targets, felt):
    """Counts of the `required` rows of anomalies.csv, and of the `felt` bodies."""
    required, names = targets[targets.required], np.array(["", *(r.name for r in truth.regions)])
    hit = {
        name
        for one in required.itertuples()
        for name in names[_nearby(truth, np.array(one.y), np.array(one.z))]
        if LOCAL.get(name) == one.kind
    }
    false = sum(not is_true(truth, one) for one in required.itertuples())
    return {
        "required": len(required),
        "false": false,
        "bodies": len(felt),
        "found": len(hit & set(felt)),
    }
