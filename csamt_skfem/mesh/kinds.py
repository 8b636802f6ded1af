"""What each part of the section is made of along strike, where bodies end."""

import numpy as np

from ..constants import Array
from ..model.model import Model
from .geometry import tags_at


class Kinds:
    """A mesh's tags. A region that is the same all along strike keeps its own tag; every other
    sequence of regions along strike gets a new one when `at` first meets it.

    The bodies' `ends` cut x into slabs. Row n of `table` holds the regions of tag n: that of the
    background, which has no finite bodies, and then that in each slab.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        ends = np.unique([body.strike for body in model.finite_bodies])
        self.ends: Array = ends[np.isfinite(ends)]
        self.table = np.repeat(np.arange(len(model.regions) + 1)[:, None], len(self.ends) + 2, 1)

    def at(self, y: Array, z: Array) -> Array:
        """The tag at each point of the section."""
        model = self._model
        if not len(self.ends):
            return tags_at(model, y, z)
        bounds = np.concatenate([self.ends[:1] - 1, self.ends, self.ends[-1:] + 1])
        rows = np.column_stack(
            [tags_at(model, y, z, x) for x in (np.nan, *(bounds[1:] + bounds[:-1]) / 2)]
        )
        known = {row: tag for tag, row in enumerate(map(tuple, self.table.tolist()))}
        tags = [known.setdefault(row, len(known)) for row in map(tuple, rows.tolist())]
        self.table = np.array(list(known))
        return np.array(tags)

    def background(self, frequency: float) -> Array:
        """Each tag's conductivity without the finite bodies, in S/m; shape (tags, 3)."""
        return np.asarray(self._model.conductivities(frequency)[self.table[:, 0]])

    def by_slab(self, frequency: float) -> Array:
        """Each tag's conductivity in each slab; shape (tags, slabs, 3)."""
        return np.asarray(self._model.conductivities(frequency)[self.table[:, 1:]])

    def most_contrasting(self, frequency: float) -> Array:
        """Each tag's conductivity in the slab that differs most from the background."""
        sigma, background = self.by_slab(frequency), self.background(frequency)[:, None]
        contrast = np.abs((sigma - background) / (sigma + background + 1e-300)).max(axis=2)
        return np.asarray(sigma[np.arange(len(sigma)), contrast.argmax(axis=1)])

    @property
    def finite(self) -> Array:
        """Mask of the tags whose material changes along strike."""
        return np.asarray((self.by_slab(1.0) != self.background(1.0)[:, None]).any(axis=(1, 2)))

    @property
    def regions(self) -> Array:
        """The region that a picture of the section shows for each tag: the latest body."""
        return np.asarray(self.table.max(axis=1))
