"""PyVista datasets and scenes, and Matplotlib figures.

Every plot function takes the caller's Plotter or Axes, makes one if given none, and returns it.
"""

from typing import TYPE_CHECKING, Any

from ..lazy import public_attribute

if TYPE_CHECKING:
    from .datasets import (
        block_dataset,
        cells_dataset,
        curtain_dataset,
        mesh_dataset,
        result_dataset,
        section_dataset,
        survey_dataset,
    )
    from .export import save_scene
    from .field_datasets import field_section, field_volume, streamlines
    from .figures import (
        plot_cells,
        plot_convergence,
        plot_profile,
        plot_pseudosection,
        plot_sounding,
    )
    from .scenes import plot_block, plot_curtains, plot_fields, plot_mesh, plot_streamlines

_HOMES = {
    "datasets": "block_dataset cells_dataset curtain_dataset mesh_dataset "
    "result_dataset section_dataset survey_dataset",
    "export": "save_scene",
    "field_datasets": "field_section field_volume streamlines",
    "figures": "plot_cells plot_convergence plot_profile plot_pseudosection plot_sounding",
    "scenes": "plot_block plot_curtains plot_fields plot_mesh plot_streamlines",
}
__all__ = [
    "block_dataset",
    "cells_dataset",
    "curtain_dataset",
    "field_section",
    "field_volume",
    "mesh_dataset",
    "plot_block",
    "plot_cells",
    "plot_convergence",
    "plot_curtains",
    "plot_fields",
    "plot_mesh",
    "plot_profile",
    "plot_pseudosection",
    "plot_sounding",
    "plot_streamlines",
    "result_dataset",
    "save_scene",
    "section_dataset",
    "streamlines",
    "survey_dataset",
]


def __getattr__(name: str) -> Any:
    # Figures must keep working where VTK cannot load.
    return public_attribute(__name__, _HOMES, name)
