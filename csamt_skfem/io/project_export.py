"""An inverted section as a MARE2DEM project, from which that program can go on."""

from pathlib import Path

import numpy as np

from ..constants import WAVES
from ..data.stated import doubt
from ..inversion.appraise.result import Inversion
from ..inversion.objective.knowledge import PER_WEIGHT
from ..inversion.parameters.properties import CHARGEABILITY, as_values
from ..model.materials import ConstantPhase
from ..model.model import Model
from .formats.emdata_writer import emdata_of
from .formats.project_writer import Freedom, buried, write_project
from .project_cells import columns_of


def write_as_project(found: Inversion, path: Path) -> None:
    """Its responses include any static shifts."""
    rows = found.observations.assign(response=found.observations.predicted)
    rows["solve_static"] |= (rows.static_shift != 1) & rows.component.isin(["zxy", "zyx"])
    if ((rows.static_shift != 1) & ~rows.solve_static).any():
        doubt(path, "cannot hold the static shifts of fields, which only its responses include")
    # The predictions are no better than the inversion's own tolerance.
    kept = {key: getattr(found.model.solver, key) for key in (WAVES, "tolerance")}
    model = found.as_model().replace(solver=kept)
    data = emdata_of(buried(rows, found.model, path), str(path))
    write_project(path, model, data, _freedom(found, model, path))


def _freedom(found: Inversion, model: Model, path: Path) -> Freedom:
    settings, count = found.settings, len(found.resistivity)
    header = {"Target Misfit": f"{settings.target_rms or 1:g}"}
    header["Global Bounds"] = ", ".join(f"{bound:g}" for bound in settings.bounds)
    cell = {f"cell {n}": n for n in range(count)}
    if found._earth is None:
        return Freedom(cell, "isotropic", {0: np.tile([1.0, 0, 0, 0, 0], (count, 1))}, {}, header)
    knowledge, names, kind = (
        found._earth.knowledge,
        ("resistivity", *found.properties),
        settings.anisotropy,
    )
    columns = columns_of("isotropic_ip" if kind == "isotropic" else kind)
    unknown, (preferred, precision), tables = knowledge.unknown, knowledge.pulls(), {}
    for n, name in ((n, name) for n, name in enumerate(names) if name in columns):
        own = slice(n * count, (n + 1) * count)
        bounds, weight = (
            as_values(name, knowledge.bounds[:, own]),
            np.sqrt(precision[own] / PER_WEIGHT),
        )
        bounds = bounds * ~np.isclose(bounds.T, settings.bounds).all(axis=1)
        table = np.column_stack(
            [unknown[own] >= 0, *bounds, as_values(name, preferred[own]) * (weight > 0), weight]
        )
        if name == CHARGEABILITY and any(isinstance(m, ConstantPhase) for m in model.materials):
            table[:, 1:4] *= found.resistivity[:, None]
        tables[columns[name]] = table
    if len(np.unique(unknown[unknown >= 0])) < np.sum(unknown >= 0) or knowledge.ratios[1].any():
        doubt(path, "does not keep shared parameters, or preferred ratios")
    sides, cut = found.cells.section.sides, knowledge.ties < 1
    pairs = zip(sides.first[cut].tolist(), sides.second[cut].tolist(), strict=True)
    cuts = dict(zip(pairs, np.sqrt(knowledge.ties[cut]) + 1e-6, strict=True))
    return Freedom(cell, kind, tables, cuts, header)
