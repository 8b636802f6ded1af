"""The data that a design would bring home, and what an inversion makes of them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..data.frame import Frame
from ..data.observations import DEFAULTS, transmitter_text
from ..inversion.appraise.result import Inversion
from ..inversion.driver import invert_line
from ..mesh.geometry import resistivity_at
from ..model.materials import nominal_resistivity
from .design import Design
from .evidence import as_observations, worth_recording

# The spread of ln of the static shifts in E.
_SHIFTS = 0.15
# A target is in the right place within this share of its depth.
_NEAR = 0.3


class Rehearsal(NamedTuple):
    """The inversion that was `found`, and those of its `targets` that are the design's own."""

    found: Inversion
    targets: pd.DataFrame

    @property
    def seen(self) -> bool:
        """Whether one of those is required."""
        return bool(self.targets.required.any())


def synthetic_data(design: Design, seed: int = 0) -> pd.DataFrame:
    """The best layout's impedances, with the crew's noise and a static shift on each dipole.

    Returns:
        A table of observations in the model's frame, as `read_observations` gives it.
    """
    values, rng, model = worth_recording(design.values), np.random.default_rng(seed), design.survey
    dipole = values.groupby(["number", "component"]).ngroup().to_numpy()
    noise = values.noise.to_numpy() * (rng.normal(size=(len(values), 2)) @ [1, 1j])
    impedance = values.found.to_numpy() * np.exp(
        noise + rng.normal(0, _SHIFTS, dipole.max() + 1)[dipole]
    )
    rows, stations = as_observations(values, impedance), model.survey.stations
    frame = Frame.stated(model.frame) if model.frame else Frame()
    sensors = {
        name: np.broadcast_to(getattr(stations, name), len(stations.positions[0]))[rows.number]
        for name in ("length", "rotation", "dip", "roll")
    }
    rows = rows.assign(
        **sensors,
        **frame._asdict(),
        level=not stations.voltage,
        transmitter=transmitter_text(model.sources[0]),
    )
    return rows[list(DEFAULTS)].sort_values(
        ["y", "x", "component", "frequency"], kind="stable", ignore_index=True
    )


def rehearse(design: Design, seed: int = 0, **options: Any) -> Rehearsal:
    """Invert a design's `synthetic_data` as a crew's line, with no knowledge of the geology.

    The `options` are those of `inversion.invert_line`.

    Returns:
        The `Rehearsal`.
    """
    found, model = invert_line(synthetic_data(design, seed), **options), design.survey
    host = model.replace(bodies=[body for body in model.bodies if body.name != design.target])
    table = found.anomalies
    assert table is not None
    own, points = np.zeros(len(table), bool), shapely.points(table[["y", "z"]].to_numpy(float))
    for body in design.bodies:
        y, z = np.array(body.shape.point_on_surface().coords).T
        around = resistivity_at(host, 0.0, y, z)[0]
        kind = "conductor" if nominal_resistivity(body.resistivity) < around else "resistor"
        depth = (table.z - model.ground_z(table.y.to_numpy(float))).to_numpy(float)
        own |= (table.kind == kind).to_numpy() & (
            shapely.distance(body.shape, points) <= _NEAR * depth
        )
    return Rehearsal(found, table[own])
