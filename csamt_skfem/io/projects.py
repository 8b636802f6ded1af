"""A MARE2DEM project as a model to run, and a model's survey as the rows of a data file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import COMPONENTS, PARITY
from ..data.observations import completed, part_of, standardised, transmitter_text
from ..data.stated import Choices, doubt
from ..data.survey import Heights, Layout, lay_out
from ..errors import InputError
from ..files import PathLike, write_texts
from ..forward.accuracy import Measure
from ..forward.readings import Readings
from ..model import layout
from ..model.model import Model
from ..model.sources import PlaneWave
from .formats.emdata import EmData, stated_of
from .formats.emdata_writer import emdata_text, with_responses
from .formats.project import read_project


class Runnable(NamedTuple):
    """A project's `data` file, those `rows` of it that can be modelled, and their `layout`."""

    data: EmData
    rows: pd.DataFrame
    layout: Layout

    @classmethod
    def read(cls, path: PathLike, encoding: str | None = None) -> "Runnable":
        """That of a .resistivity file."""
        project = read_project(path, encoding)
        data = project.data(encoding)
        if data.blocks["mt receivers"].static.any():
            doubt(data.place, "SolveStatic is honoured by `invert`; these responses have no shifts")
        rows = standardised(stated_of(data), Choices(), checked=False)
        try:
            return cls(data, rows, lay_out(project.keys, rows, Heights.EXACT))
        except InputError as error:
            raise error.within(path) from None

    def write_responses(self, result: xr.Dataset, path: Path) -> None:
        """Write the result of the layout's model as a .resp file."""
        model = self.layout.model
        readings = Readings(model, self.rows.component.to_numpy(), **self.layout.places)
        nothing = xr.zeros_like(result.hz)
        fields = np.stack([result.get(name, nothing).values for name in COMPONENTS], axis=-1)
        apart, frames = np.stack([fields, 0 * fields], axis=2), model.survey.stations.frames
        for n, source in enumerate(model.sources):
            if Measure.of(model, source) is Measure.POLARISED:
                # In the section's own axes, each component of a 2D earth belongs to one mode.
                turn = np.einsum("ab,sij->saibj", np.eye(2), frames).reshape(-1, 6, 6)
                for mode in (0, 1):
                    keep = turn * (mode == PARITY) @ turn.swapaxes(1, 2)
                    apart[n, :, mode] = np.einsum("sij,fsj->fsi", keep, np.nan_to_num(fields[n]))
        values = readings.of(apart.swapaxes(0, 1)[readings.entries])[0]
        parts = part_of(values, self.rows.part.to_numpy(), self.rows.frequency.to_numpy())[0]
        write_texts({path: emdata_text(with_responses(self.data, parts), responses=True)})


def blank_observations(model: Model) -> pd.DataFrame:
    """A row for each amplitude and phase that a model's survey gives, with no value."""
    stations, tables = model.survey.stations, []
    points = layout.station_centres(stations, model.ground)
    sensors = pd.DataFrame(points, columns=["x", "y", "z"]).assign(
        station=[f"rx{n + 1}" for n in range(len(points))],
        **{
            name: np.broadcast_to(getattr(stations, name), len(points))
            for name in ("length", "rotation", "dip", "roll")
        },
    )
    depth = sensors.z - model.ground_z(sensors.y)
    for source in model.sources:
        natural = isinstance(source, PlaneWave)
        kinds = [(c, p) for c in COMPONENTS for p in ("log_amplitude", "phase")]
        if natural:
            kinds = [(c, p) for c in ("zxy", "zyx") for p in ("log_rho", "phase")]
            kinds += [("tzy", "real"), ("tzy", "imag")]
        for frequency in source.frequencies or model.survey.frequencies:
            for component, part in kinds:
                least = {"e": -1, "z": -1}.get(component[0], -np.inf) * (
                    -1 if component == "ez" else 1
                )
                own = sensors[model.served(source) & (depth > least * layout.ON_GROUND)]
                keys = {"frequency": frequency, "component": component, "part": part}
                tables.append(
                    own.assign(source=source.name, transmitter=transmitter_text(source), **keys)
                )
    return completed(pd.concat(tables, ignore_index=True).assign(value=0.0, error=0.0))
