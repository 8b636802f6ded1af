"""A cheap forward model, put right by what a better one gave for a model nearby."""

from typing import NamedTuple, Self

import numpy as np

from ...constants import Array
from .forward import Forward, Prediction

_BLOCK = 512


def correction(cheap: Array, better: Array) -> tuple[Array, Array]:
    """The ratio and the offset that take some values to better ones."""
    # Near a null the ratio means nothing, and the difference does.
    alike = np.abs(better - cheap) < np.abs(cheap) / 2
    return np.where(alike, better / np.where(alike, cheap, 1), 1), np.where(
        alike, 0, better - cheap
    )


class Corrected(NamedTuple):
    """The values of the `model` times a `ratio`, plus an `offset`."""

    model: Forward
    ratio: Array | complex = 1 + 0j
    offset: Array | complex = 0j

    @classmethod
    def between(cls, model: Forward, cheap: Array, better: Array) -> Self:
        """The one that gives these `better` values where the model gives the `cheap` ones."""
        return cls(model, *correction(cheap, better))

    def values(self, prediction: Prediction) -> Array:
        """Those of the model's prediction, corrected."""
        return np.asarray(prediction.values * self.ratio + self.offset)

    def jacobian(self, prediction: Prediction, factors: Array, residual: Array) -> Array:
        """As the model's. An approximate one is bent to give the exact gradient of a `residual`."""
        jacobian = self.model.jacobian(prediction, factors := factors * self.ratio)
        if (exact := self.model.gradient(prediction, factors * residual)) is not None:
            missing = (exact - residual.astype(np.float32) @ jacobian) / (residual @ residual)
            # In place, and with no second matrix of that size.
            for own in (slice(n, n + _BLOCK) for n in range(0, len(missing), _BLOCK)):
                jacobian[:, own] += np.outer(residual, missing[own])
        return jacobian
