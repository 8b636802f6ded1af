"""The effect of a near source on an impedance, from the column of cells under each station."""

import numpy as np
import pandas as pd

from ...constants import Array
from ...errors import InputError
from ...layered.surface import SurfaceResponse
from ...model.model import Model
from ...model.sources import PlaneWave
from ..parameters.volume import Cells

_SAMPLES = 1500


class SourceEffect:
    """Z of the true source over that of a plane wave, both over each station's own layers."""

    def __init__(
        self, model: Model, rows: pd.DataFrame, index: dict[str, Array], cells: Cells
    ) -> None:
        if not rows.component.isin(["zxy", "zyx"]).all():
            raise InputError(
                "forward", "'correction' serves impedances alone, and no amplitudes of E"
            )
        section, self._count, self._curves = cells.section, len(rows), []
        bottom = max(polygon.bounds[3] for polygon in section.polygons)
        groups = rows.groupby([index["station"], index["source"], rows.component])
        for (_, source, component), own in groups.indices.items():
            x, y, azimuth = rows.x[own[0]], rows.y[own[0]], 90.0 * (component == "zyx")
            ground = model.ground_z(y)
            depths = np.geomspace(1e-4, 1, _SAMPLES) * (bottom - ground)
            column = section.locate(np.full(len(depths), y), ground + depths)
            tops = np.flatnonzero(np.diff(column, prepend=-1))
            waves = model.solver.displacement_currents * max(model.survey.frequencies)
            responses = [
                SurfaceResponse(s, x, y, azimuth, waves=waves)
                for s in (model.sources[source], PlaneWave())
            ]
            layers = column[tops], np.diff(depths[tops[1:]], prepend=0)
            self._curves.append((own, rows.frequency.to_numpy()[own], *layers, responses))

    def at(self, log_rho: Array) -> tuple[Array, Array]:
        """The factor on each row, and the derivatives of its logarithm; shape (rows, cells)."""
        factors = np.ones(self._count, complex)
        slopes = np.zeros((self._count, len(log_rho)), np.complex64)
        for rows, frequency, column, thickness, responses in self._curves:
            for power, response in zip((1, -1), responses, strict=True):
                layered, by_sigma = response.impedance(
                    np.exp(-log_rho[column]), thickness, frequency
                )
                factors[rows] *= layered**power
                np.add.at(slopes, (rows[:, None], column), -power * by_sigma)
        return factors, slopes
