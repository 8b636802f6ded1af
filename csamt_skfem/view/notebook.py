"""A model, a mesh, a study or an inversion as a notebook's cell shows it."""

import base64
import html
import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..mesh.section import AIR, Section
from ..model.model import Model
from ..study.convergence import Study
from .figures import plot_convergence, plot_geology
from .section import plot_inversion


def html_of(thing: Any) -> str:
    """A picture, a line of facts, and any table."""
    figure, table = Figure(figsize=(8, 3.8), layout="constrained"), None
    ax = figure.subplots()
    if isinstance(thing, Model):
        plot_geology(thing, ax=ax)
        counts = {
            "regions": thing.regions,
            "sources": thing.sources,
            "stations": thing.survey.stations.positions[0],
            "frequencies": thing.survey.frequencies,
        }
        facts = ", ".join(f"{name}: {len(own)}" for name, own in counts.items())
        facts = f"{thing.title or 'Model'}; {facts}"
    elif isinstance(thing, Section):
        _draw_mesh(thing, ax)
        facts = f"Mesh of {len(thing.cells):,} triangles; its finest part"
    elif isinstance(thing, Study):
        plot_convergence(thing, ax=ax)
        facts, table = thing.limit, thing.table
    else:
        plot_inversion(thing, ax=ax, vertical="elevation")
        facts = f"RMS {thing.rms_stated:.2f} against the stated errors"
        table = thing.anomalies if len(thing.anomalies) else None
    figure.savefig(picture := io.BytesIO(), format="png", dpi=90, bbox_inches="tight")
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    rows = (
        "" if table is None else table.to_html(index=False, na_rep="", float_format="{:.3g}".format)
    )
    return f'<p>{html.escape(facts)}</p><img src="{source}" alt="">{rows}'


def _draw_mesh(mesh: Section, ax: Axes) -> None:
    earth = mesh.tags != AIR
    ax.tripcolor(
        mesh.points[:, 0],
        mesh.points[:, 1],
        triangles=mesh.cells[earth],
        facecolors=mesh.tags[earth],
        cmap="Pastel2",
        edgecolors="k",
        linewidth=0.3,
    )
    (left, top), (right, base) = np.quantile(mesh.centres[earth], [0.1, 0.9], axis=0)
    margin = (right - left) / 10
    ax.set(
        xlim=(left - margin, right + margin),
        ylim=(base + margin, top - margin / 2),
        aspect=1,
        xlabel="y (m)",
        ylabel="z (m)",
    )
