"""What limits the rate of a convergence study: the domain, the wavenumbers or a corner."""

from collections.abc import Callable

import numpy as np

from ..forward.meshes import make_mesh
from ..mesh.corners import find_corners, with_tips
from ..model.model import Model
from ..model.solver import MAX_ORDER
from ..model.sources import FiniteSource

# Another setting is at fault if it moves the answer by this share of the finest run's error.
_AT_FAULT = 0.5
# A slope within this share of the theory's agrees with it.
_AGREES = 0.75
_WIDER, _MANY_WAVENUMBERS = 8, 60


def what_limits(
    runs: list[Model],
    sweep: str,
    fitted: float,
    error: float,
    moved: Callable[[Model, Model], float],
) -> tuple[float, str]:
    """The theory's slope, and a sentence.

    Args:
        runs: The study's models, from coarse to fine.
        sweep: What differs between them.
        fitted: The slope of their errors.
        error: That of the finest, as a fraction.
        moved: Solves two models, and gives the relative distance between their fields.
    """
    finest = runs[-1]
    solver, order = finest.solver, finest.solver.order or 1
    corner, exponent = _sharpest_corner(finest)
    # Fields at a distance from a corner converge at twice its exponent, unless the mesh is graded.
    theory = min(order, 2 * exponent) if sweep == "subdivisions" and exponent < 1 else float(order)
    theory = theory if sweep in ("mesh", "subdivisions", "strike") else np.nan
    # The trials use better elements, so that a new mesh does not move the answer by itself.
    sharp = finest.with_solver(
        order=min(order + 1 + solver.subdivisions, MAX_ORDER), subdivisions=0
    )
    trials = {}
    if sweep != "domain" and solver.padding and finest.mesh is None:
        trials["domain"] = sharp.with_solver(padding=min(_WIDER * solver.padding, 1e4))
    elif sweep != "domain" and finest.mesh is None:
        trials["domain"] = sharp.with_solver(padding=300)
    if sweep != "wavenumbers" and any(isinstance(one, FiniteSource) for one in finest.sources):
        trials["wavenumbers"] = sharp.with_solver(wavenumbers=_MANY_WAVENUMBERS)
    # In 3D a trial would cost more than the whole study.
    changes = {} if finest.solid else {name: moved(sharp, one) for name, one in trials.items()}
    worst = max(changes, key=changes.__getitem__, default="")
    if worst and changes[worst] > _AT_FAULT * error > 0:
        key = "padding" if worst == "domain" else worst
        return theory, (
            f"Limited by the {worst}: raising `{key}` moves the answer by "
            f"{100 * changes[worst]:.2g} %, "
            f"and the finest run's error is {100 * error:.2g} %."
        )
    if sweep in ("domain", "wavenumbers"):
        return theory, f"Limited by the {sweep}, as far as the errors still fall; then by the mesh."
    singular = (
        f"the corner at y = {corner[0]:.0f}, z = {corner[1]:.0f} m, where E grows as "
        f"r^{exponent - 1:.2f} and uniform refinement tends to order {2 * exponent:.1f}"
    )
    has_corner = exponent < 1 and 2 * exponent < order
    # With no corner, errors fall exponentially with the order, and so ever more steeply.
    if has_corner and fitted < _AGREES * order:
        return theory, f"Limited by {singular}."
    words = "Limited by the elements, " + ("so far." if changes else "as nothing else was tried.")
    return theory, words + f" The mesh's grading still hides {singular}." * has_corner


def _sharpest_corner(model: Model) -> tuple[tuple[float, float], float]:
    """Its (y, z) in m and its exponent, which is 1 where there is none."""
    frequency = min(model.survey.frequencies)
    mesh = make_mesh(model.with_solver(subdivisions=0), frequency)
    corners = with_tips(find_corners(mesh, model.conductivities(frequency)), model)
    if not len(corners.points) or corners.exponent.min() > 0.97:
        return (0.0, 0.0), 1.0
    sharpest = corners.exponent.argmin()
    return tuple(corners.points[sharpest]), float(corners.exponent[sharpest])
