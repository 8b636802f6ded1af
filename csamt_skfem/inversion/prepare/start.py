"""The start of a line that comes with no model: layers that follow the ground."""

import pandas as pd

from ...data.stated import given
from ...data.survey import Layout
from ...model.earth import Earth
from ..sensitivities.columns import suits_layers
from .layers import Geometry, LayerFit, fit_curves, typical_curves


def layers_under(laid: Layout, rows: pd.DataFrame) -> LayerFit | None:
    """The layers under some `rows` that have been laid out, or None if none suits layers.

    The H that placed a wire is left out: it tells of the ground under the wire as well.
    """
    source, sources = laid.places["source"], laid.model.sources
    named = rows.assign(source=[sources[n].name for n in source])
    suited = suits_layers(rows, laid.model, source, laid.places["station"])
    curves = typical_curves(named[suited & ~given(rows, "auxiliary", False)])
    if curves.empty:
        return None
    return fit_curves(curves, Geometry(lambda _: {one.name: one for one in sources}))


def described(earth: Earth) -> str:
    """Layers in a few words."""
    *upper, last = earth.resistivity
    layers = [f"{h:g} m of {rho:g}" for h, rho in zip(earth.thickness, upper, strict=True)]
    return ", ".join(layers) + ", over " * bool(layers) + f"{last:g} ohm·m"
