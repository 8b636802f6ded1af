"""The start of a line that comes with no model: layers that follow the ground."""

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.stated import given
from ...data.survey import Layout
from ...model.earth import Earth
from ...model.sources import Wire
from ..sensitivities.columns import suits_layers
from .layers import Geometry, LayerFit, fit_curves, layers_of, typical_curves

# In radians.
_OFF_THE_AXIS = 0.2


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


def field_across(laid: Layout, rows: pd.DataFrame, layers: LayerFit) -> Array:
    """For each row that reads a dipole under a wire: E across it over E along it, over some layers,
    relative to that at its highest frequency. Other rows get NaN."""
    sources, source = laid.model.sources, laid.places["source"][: len(rows)]
    station, found = laid.places["station"][: len(rows)], np.full(len(rows), np.nan, complex)
    suited = suits_layers(rows, laid.model, source, station) & rows.component.str.match("e|z")
    for n, wire in ((n, one) for n, one in enumerate(sources) if isinstance(one, Wire)):
        if not len(own := rows[(mask := suited & (source == n))]):
            continue
        # On the wire's axes the layers give no field across, though real ground does. So each
        # station is turned about the wire to one angle from the nearer axis.
        ends = wire.path[[0, -1]] @ [1, 1j]
        heading = np.angle(ends[1] - ends[0])
        ray = (own.x + 1j * own.y - ends.mean()) * np.exp(-1j * heading)
        axis = np.round(np.angle(ray) / (np.pi / 2)) * np.pi / 2
        place = ends.mean() + np.abs(ray) * np.exp(1j * (heading + axis + _OFF_THE_AXIS))
        along = own.assign(x=np.real(place), y=np.imag(place), component="e" + own.component.str[1])
        both = pd.concat([along, along.assign(rotation=along.rotation + 90)]).assign(source="")
        fields = layers_of(both, {"": wire}).at(layers.log_rho[None], layers.thickness)[0]
        ratio = pd.Series(fields[len(own) :] / fields[: len(own)])
        highest = own.frequency.reset_index(drop=True).groupby(station[mask]).transform("idxmax")
        found[mask] = ratio / ratio[highest].to_numpy()
    return found


def described(earth: Earth) -> str:
    """Layers in a few words."""
    *upper, last = earth.resistivity
    layers = [f"{h:g} m of {rho:g}" for h, rho in zip(earth.thickness, upper, strict=True)]
    return ", ".join(layers) + ", over " * bool(layers) + f"{last:g} ohm·m"
