"""The meshes behind a result, for those who want to see them."""

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..mesh.design import MeshDesign
from ..mesh.names import NamedSection
from ..mesh.section import Section
from ..model.model import Model
from ..terrain.flat import flattened
from .adapt import solve
from .planning import plan


def narrowed(model: Model, frequency: float | None, source: str | None) -> Model:
    """The model at one frequency with one source; by default its highest and its first."""
    chosen = [s for s in model.sources if source in (None, s.name)][:1]
    if not chosen:
        raise InputError("source", f"must be one of {', '.join(s.name for s in model.sources)}")
    frequency = max(model.survey.frequencies) if frequency is None else frequency
    chosen = [chosen[0].replace(frequencies=None)]
    return model.replace(sources=chosen, survey=model.survey.replace(frequencies=[frequency]))


def make_mesh(model: Model, frequency: float | None = None, source: str | None = None) -> Section:
    """The mesh that a solve starts from: `points` (y, z) in m, `cells`, `tags` and `to_skfem()`.

    Tag 0 is the air and tag n is `model.regions[n - 1]`. The defaults are the highest frequency
    and the first source. Of a terrain it is that of the flattened ground.

    Returns:
        The mesh. Its `to_skfem()` has a subdomain for the air and for each region, and the
        boundaries "ground", "left", "right", "top", "bottom", "outline of NAME" and each curve.
    """
    model = flattened(model)
    single = narrowed(model, frequency, source)
    (frequency,), index = (
        single.survey.frequencies,
        [s.name for s in model.sources].index(single.sources[0].name),
    )
    group = next(group for group in plan(model) if index in group.members)
    sources = tuple(model.sources[n] for n in group.members)
    design = MeshDesign.of(model, sources, frequency, group.formulation != "edge")
    return _by_region(design.graded(frequency).section, design)


def _by_region(section: Section, design: MeshDesign) -> Section:
    return NamedSection.of(design.model, section, design.kinds.regions[section.tags])


def error_indicator(
    model: Model, frequency: float | None, source: str | None
) -> tuple[Section, Array]:
    """The refined mesh, and each cell's share of the error at the stations."""
    model = flattened(narrowed(model, frequency, source))
    if plan(model)[0].formulation == "layered":
        model = model.with_solver(formulation="edge")
    comparison = solve(model, plan(model)[0], model.survey.frequencies[0])
    shares = comparison.indicator(np.ones(comparison.counted.shape))
    return _by_region(comparison.graded.section, comparison.design), shares / (shares.sum() or 1)
