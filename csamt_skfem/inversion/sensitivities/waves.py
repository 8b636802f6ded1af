"""The air's waves as a factor and a term on each value of the field."""

import numpy as np
import pandas as pd

from ...constants import Array
from ...forward.readings import Entries
from ...forward.waves import check_reach, station_change
from ...model.model import Model
from ...model.sources import PlaneWave
from ..parameters.tiling import Parameters


def wave_terms(
    model: Model, parameters: Parameters, entries: Entries, log_rho: Array
) -> tuple[Array, Array]:
    """With waves, the `entries` are the first times those without, plus the second.

    Both depend only weakly on the model `log_rho`, so derivatives take them as constant.
    """
    gain, rest = np.ones(len(entries.source), complex), np.zeros(len(entries.source), complex)
    if not model.solver.displacement_currents:
        return gain, rest
    check_reach(model)
    groups = pd.Series(entries.source).groupby([entries.source, entries.frequency])
    for (number, index), own in groups.indices.items():
        source, frequency = model.sources[number], model.survey.frequencies[index]
        if not isinstance(source, PlaneWave):
            stations, at = np.unique(entries.station[own], return_inverse=True)
            conductivity = parameters.conductivity(log_rho, frequency)
            change = station_change(model, source, frequency, stations, conductivity)
            gain[own], rest[own] = (one[at, entries.component[own]] for one in change[:2])
    return gain, rest
