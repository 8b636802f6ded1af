"""Choose a formulation for each source, and group the sources that can share a solve."""

from typing import NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..errors import InputError
from ..layered.kernel import Layers
from ..model import layout
from ..model.model import Model
from ..model.sources import FiniteSource, Line, MagneticDipole, PlaneWave, Source


class Group(NamedTuple):
    """Positions in `model.sources` that share meshes and factorisations, and how to solve them."""

    members: tuple[int, ...]
    formulation: str

    def at(self, model: Model, frequency: float) -> "Group":
        """The members that transmit at a frequency."""
        own = (model.sources[n].frequencies or (frequency,) for n in self.members)
        return self._replace(
            members=tuple(n for n, f in zip(self.members, own, strict=True) if frequency in f)
        )


def _section_y(source: FiniteSource | Line) -> Array:
    """Where a source's points lie in the section."""
    return np.array([source.y]) if isinstance(source, Line) else source.path[:, 1]


def clearance(model: Model, source: Source) -> float:
    """The least distance in m from a source on flat ground to any body, seen in the section."""
    if isinstance(source, PlaneWave) or not model.bodies:
        return np.inf
    y = _section_y(source)
    ground = model.ground[0, 1]
    trace = shapely.MultiPoint([(y.min(), ground), (y.max(), ground)]).convex_hull
    return float(min(body.shape.distance(trace) for body in model.bodies))


def why_no_primary(model: Model) -> str:
    """What keeps the model from having analytic layers, or nothing."""
    if model.earth is None:
        return "needs layers, and this model has a mesh of its own"
    if model.finite_bodies:
        return "needs endless bodies, and this model has some that end along strike"
    if model.solid or np.ptp(model.ground[:, 1]):
        return "needs flat ground, and this model has topography"
    if not model.is_plain:
        return "needs uniform, level rock that is not magnetic, and no form of your own"
    sigma = model.conductivities(1.0)[1 : 1 + len(model.earth.resistivity)]
    if np.any(sigma[:, 0] != sigma[:, 1]):
        return "needs layers with the same resistivity in x and y"
    return ""


def _why_not_for_layout(model: Model, source: Source) -> str:
    """The layers' own field serves any layout, but the secondary field only that on the ground."""
    z, stations = model.arms.start[:, 2], model.survey.stations
    if not model.bodies:
        in_air = isinstance(source, Line) and np.any(z < model.ground[0, 1])
        return "needs the stations of a line source in the earth" * bool(in_air)
    plain = layout.on_ground(source, model.ground) and not isinstance(source, MagneticDipole)
    if plain and np.isnan(z).all() and not stations.turned:
        return ""
    return "needs electric sources and level stations, all on the ground"


def _suits_secondary_field(model: Model, source: Source, gap: float) -> bool:
    """Ex/Hx is the cheaper form, but is only accurate for bounded bodies off to one side."""
    if isinstance(source, PlaneWave):
        return True
    if not all(np.isfinite(body.polygon).all() for body in model.bodies):
        return False
    x, y = model.survey.stations.positions
    distance = source.distance(x, y)
    ends = _section_y(source)
    across = np.maximum(ends.min() - y, y - ends.max())
    return bool(
        np.ptp(ends) == 0 and gap > 0.1 * distance.max() and np.all(across > 0.8 * distance)
    )


def _carries_waves(model: Model) -> bool:
    """Whether some layer's displacement currents are too large for the filters of its own field."""
    assert model.earth is not None
    layers = Layers.of(model.earth, max(model.survey.frequencies), waves=True)
    return layers.without_air.travelling > 0


def _formulation(model: Model, source: Source) -> str:
    wanted, obstacle = model.solver.formulation, why_no_primary(model)
    obstacle = obstacle or _why_not_for_layout(model, source)
    if wanted == "edge" or (wanted == "auto" and obstacle):
        return "edge"
    if obstacle:
        raise InputError("solver.formulation", f"'{wanted}' {obstacle}; use 'auto' or 'edge'")
    if not model.bodies:
        return "layered"
    gap = clearance(model, source)
    if model.solver.displacement_currents and _carries_waves(model):
        if wanted != "auto":
            raise InputError(
                "solver.formulation", f"'{wanted}' needs layers that conduct; use 'auto'"
            )
        return "edge"
    if wanted == "auto":
        return "ex-hx" if _suits_secondary_field(model, source, gap) else "edge"
    if wanted == "decoupled" and isinstance(source, FiniteSource):
        if np.ptp(model.survey.stations.x):
            raise InputError("solver.formulation", "'decoupled' needs all stations at one x")
        return "decoupled"
    extent = np.ptp(source.path[:, 1]) if isinstance(source, FiniteSource) else 0.0
    if gap < max(1.0, extent / 50):
        raise InputError(
            "solver.formulation",
            f"'{wanted}' is unsound here: seen along strike, source '{source.name}' is {gap:.3g} m "
            "from a body; use 'auto' or 'edge'",
        )
    return "ex-hx"


def plan(model: Model) -> list[Group]:
    """The groups that together cover every source."""
    groups: dict[tuple[str, str], list[int]] = {}
    for index, source in enumerate(model.sources):
        kind = "finite" if isinstance(source, FiniteSource) else source.type
        groups.setdefault((kind, _formulation(model, source)), []).append(index)
    if model.solver.formulation == "auto" and ("finite", "edge") in groups:
        # More sources on a factorisation cost less than a second set of factorisations.
        groups["finite", "edge"] += groups.pop(("finite", "ex-hx"), [])
    return [Group(tuple(members), formulation) for (_, formulation), members in groups.items()]
