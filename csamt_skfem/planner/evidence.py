"""What an inversion could tell of a target from one layout's data.

That is the rise in the inversion's own misfit when the data of the ground with the target are
fitted by the ground without it, with static shifts, distortion and the host's layers free.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..constants import MU0, RATIOS, Array
from ..data.observations import LN10, completed, part_of
from ..data.survey import Layout
from ..forward.responses import cagniard, model_of
from ..inversion.objective.of_rows import misfit_of
from ..inversion.objective.shared import SharedError
from ..inversion.prepare.layers import LayerFit, layers_of
from ..inversion.prepare.start import field_across
from ..inversion.sensitivities.columns import suits_layers
from ..inversion.settings import Settings
from ..mesh.geometry import resistivity_at
from ..model.model import Model
from ..model.sources import PlaneWave
from .limits import CrewLimits

# The host is cut into so many layers, each of which may be off by this in ln ρ.
_LAYERS, _UNKNOWN = 10, 1.0
# The misfit limits the steps of its amounts. In this unit of ln ρ, one step is never too long.
_UNIT = 100.0
# A value with a larger error than this fraction is not worth recording.
_USELESS = 0.35
_DISTORTED = Settings(static_shifts=True, mixing=True)


def host_layers(host: Model) -> LayerFit:
    """The rock under the middle of the line, down to where its lowest frequency reaches."""
    x, y = np.median(host.survey.stations.positions, axis=1)
    size = max(np.ptp(host.survey.stations.positions[1]), 100.0)
    edges = np.append(0, np.geomspace(size / 150, size, _LAYERS))
    depth = np.linspace(edges[:-1], edges[1:], 22)[1:-1]
    rho = resistivity_at(host, x, y + 0 * depth, host.ground_z(y) + depth)
    nothing = np.zeros(0)
    log_rho = -np.log(np.mean(1 / rho, axis=0))
    return LayerFit(log_rho, np.diff(edges)[:-1], nothing, nothing, 1, 0, nothing)


def skin_depths(layers: LayerFit, frequencies: Array) -> Array:
    """In m, from the layers' apparent resistivity under a plane wave."""
    rows = completed(pd.DataFrame({"frequency": frequencies, "component": "zxy", "y": 0.0}))
    z = layers_of(rows, {"": PlaneWave()}).at(layers.log_rho[None], layers.thickness)[0]
    return np.asarray(np.sqrt(cagniard(z, frequencies) / (np.pi * MU0 * frequencies)))


class Evidence(NamedTuple):
    """Rises in squared errors: with nothing free, with each dipole's distortion free, and with the
    host's layers free too. `rows` are the values that count, with the fraction that is `left`."""

    raw: float
    undistorted: float
    rise: float
    rows: pd.DataFrame


class Trial:
    """One source's values of some `components`, `found` with the target and `normal` without it."""

    def __init__(
        self,
        found: xr.Dataset,
        normal: xr.Dataset,
        name: str,
        components: tuple[str, ...],
        layers: LayerFit,
    ) -> None:
        self._layers, self._name, self._normal = layers, name, normal
        found, normal = found.sel(source=name), normal.sel(source=name)
        count, tables = found.sizes["station"], []
        places = {axis: np.tile(found[axis].values, found.sizes["frequency"]) for axis in "xyz"}
        whole_e, whole_h = (
            np.hypot(*(np.abs(found[kind + axis].values) for axis in "xy")).ravel() for kind in "eh"
        )
        for component in components:
            e, h = (np.abs(found[field].values.ravel()) for field in RATIOS[component])
            values = {
                "found": found[component].values.ravel(),
                "normal": normal[component].values.ravel(),
            }
            values["weakness"] = np.maximum(whole_e / e, whole_h / h)
            index = {
                "frequency": found.frequency.values.repeat(count),
                "number": np.resize(range(count), len(e)),
            }
            tables.append(
                pd.DataFrame(
                    index | places | values | {"e": e, "b": MU0 * h, "component": component}
                )
            )
        self.values = pd.concat(tables).dropna().reset_index(drop=True).assign(source=name)

    @functools.cached_property
    def _over_layers(self) -> tuple[Array, Array]:
        """For each value: d ln value/d ln ρ of the layers, and the field across its dipole."""
        rows, model = completed(self.values), _model_of(self._normal.attrs["model"])
        index = [one.name for one in model.sources].index(self._name)
        places = {"source": np.full(len(rows), index), "station": rows.number.to_numpy()}
        # Any source's values change with the layers much as a plane wave's do.
        suited = suits_layers(rows, model, places["source"], places["station"]).all()
        source = model.sources[index] if suited else PlaneWave()
        layers = self._layers
        slopes = layers_of(rows, {self._name: source}).at(layers.log_rho[None], layers.thickness)[1]
        return np.nan_to_num(slopes), field_across(Layout(model, places, np.ones(1)), rows, layers)

    def recorded(self, limits: CrewLimits, chosen: Array | None = None) -> pd.DataFrame:
        """The `chosen` values that stand above the noise, with their `noise` as a fraction."""
        values = self.values if chosen is None else self.values[chosen]
        frequency = values.frequency.to_numpy()
        factor = limits.stacking(len(values)) / limits.at("current", frequency)
        e, b = (
            1e-9 * factor * limits.at("noise_e", frequency),
            1e-12 * factor * limits.at("noise_b", frequency),
        )
        # A sensor that is a little askew takes in the whole field, so a weak component suffers.
        floor = limits.error_floor * values.weakness
        noise = np.sqrt(floor**2 + (e / values.e) ** 2 + (b / values.b) ** 2)
        return values.assign(noise=noise, noise_e=e, noise_b=b)

    def evidence(self, limits: CrewLimits, chosen: Array | None = None) -> Evidence:
        """Of the values in a mask, by default all."""
        values = self.recorded(limits, chosen)
        if (kept := worth_recording(values)).empty:
            return Evidence(0.0, 0.0, 0.0, values.assign(left=np.nan))
        rows = as_observations(kept, kept.found.to_numpy()).assign(auxiliary=False)
        slopes, across = (np.tile(one[kept.index].T, 2).T for one in self._over_layers)
        layers = SharedError(sparse.csr_array(_UNIT * slopes), np.full(_LAYERS, _UNKNOWN / _UNIT))
        normal = np.tile(kept.normal, 2)
        without, whole = (
            misfit_of(rows, _DISTORTED, across, more).fit(normal)
            for more in ({}, {"layers": layers})
        )
        raw = np.sum(np.abs(np.log(kept.found / kept.normal) / kept.noise) ** 2)
        left = np.hypot(*whole.residual.reshape(2, -1)) * kept.noise
        return Evidence(float(raw), without.squares, whole.squares, values.assign(left=left))


@functools.lru_cache(maxsize=1)
def _model_of(text: str) -> Model:
    return model_of(xr.Dataset(attrs={"model": text}))


def worth_recording(values: pd.DataFrame) -> pd.DataFrame:
    """Those that are not lost in their noise."""
    return values[values.noise < _USELESS]


def as_observations(values: pd.DataFrame, impedance: Array) -> pd.DataFrame:
    """A row of log resistivity for each value, and then one of phase."""
    tables = []
    for part, unit in (("log_rho", 2 / LN10), ("phase", np.degrees(1))):
        value = part_of(impedance, np.full(len(values), part), values.frequency.to_numpy())[0]
        named = {"station": (values.number + 1).astype(str), "part": part}
        tables.append(values.assign(**named, value=value, error=unit * values.noise))
    return completed(pd.concat(tables, ignore_index=True))
