"""The analytic field of a model's flat layers, at its stations."""

from collections.abc import Sequence

import numpy as np

from ..constants import PARITY, Array
from ..fem.receivers import Receivers
from ..fem.strands import Quadrature
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..model.model import Model
from ..model.sources import Source
from .accuracy import Measure
from .distances import to_sources

_ACCURACY = 1e-7


def background_layers(model: Model, frequency: float, with_air: bool = False) -> Layers:
    """The analytic layers of a model with flat ground. A mesh takes them with no waves in air."""
    assert model.earth is not None
    layers = Layers.of(
        model.earth, frequency, model.ground[0, 1], model.solver.displacement_currents
    )
    return layers if with_air else layers.without_air


def layered_fields(
    model: Model, sources: Sequence[Source], frequency: float, with_air: bool = False
) -> Array:
    """The layers' own field; shape (rows, stations, 6), with a row for each polarisation."""
    layers, level, rows = background_layers(model, frequency, with_air), model.ground[0, 1], []
    for source in sources:
        rule = Quadrature(
            model.ground, to_sources(model, [source]), _ACCURACY, levels=layers.tops + level
        )
        receivers = Receivers.of(model.arms, rule, np.repeat(model.served(source)[:, None], 6, 1))
        points, gather = receivers.in_space()
        x, y, z = points.T
        fields = gather @ source_fields(layers, source, x, y, np.nan_to_num(z - level), level)
        apart = Measure.of(model, source) is Measure.POLARISED
        rows += [
            receivers.measure(fields * mask)
            for mask in ([PARITY == 0, PARITY == 1] if apart else [1])
        ]
    return np.array(rows)
