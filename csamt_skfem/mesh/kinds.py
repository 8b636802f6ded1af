"""What each part of the section is made of along strike, where bodies end."""

import numpy as np
import shapely

from ..constants import Array
from ..model.grids import Graded
from ..model.model import Model, is_plain
from .geometry import gradation, tags_at
from .gradation import bands_of


class Kinds:
    """A mesh's tags. A region that is the same all along strike keeps its own tag; every other
    sequence of regions along strike gets a new one when `at` first meets it. So does each side of
    one of the `divisions`: a band of graded rock, or the side of a curve.

    The bodies' `ends` cut x into slabs. Row n of `table` holds the regions of tag n: that of the
    background, which has no finite bodies, and then that in each slab.
    """

    def __init__(self, model: Model) -> None:
        self._model, regions = model, model.regions
        ends = np.unique([body.strike for body in model.finite_bodies])
        self.ends: Array = ends[np.isfinite(ends)]
        self.table = np.repeat(np.arange(len(regions) + 1)[:, None], len(self.ends) + 2, 1)
        self.graded = np.array([False, *(isinstance(r.resistivity, Graded) for r in regions)])
        # Each division, with the only region that it divides, or 0 for all.
        self._divisions = [(_side_of(curve.shape), 0) for curve in model.curves]
        for tag in np.flatnonzero(self.graded).tolist() if model.earth else ():
            self._divisions += [(band, tag) for band in bands_of(regions[tag - 1].resistivity)]  # type: ignore[arg-type]
        self._known = {
            (*row, *[0] * len(self._divisions)): tag for tag, row in enumerate(self.table.tolist())
        }
        self._factors = np.ones(len(self.table))
        rocks = [(r.permeability, r.resistivity) if not is_plain(r) else None for r in regions]
        # Regions of one number differ at most in one conductivity for each axis.
        self._fabric = np.array([0, *(0 if one is None else 1 + rocks.index(one) for one in rocks)])

    @property
    def divisions(self) -> list[shapely.Polygon]:
        """Polygons whose outlines the mesh must follow."""
        return [polygon for polygon, _ in self._divisions]

    def at(self, y: Array, z: Array) -> Array:
        """The tag at each point of the section."""
        model = self._model
        if not len(self.ends) and not self._divisions:
            return tags_at(model, y, z)
        bounds = np.concatenate([self.ends[:1] - 1, self.ends, self.ends[-1:] + 1])
        slabs = (bounds[1:] + bounds[:-1]) / 2 if len(bounds) else [np.nan]
        rows = np.column_stack([tags_at(model, y, z, x) for x in (np.nan, *slabs)])
        sides = [
            shapely.contains_xy(polygon, y, z)
            & ((rows == tag).any(axis=1) if tag else rows[:, 0] > 0)
            for polygon, tag in self._divisions
        ]
        known = self._known
        tags = np.array(
            [
                known.setdefault(row, len(known))
                for row in map(tuple, np.column_stack([rows, *sides]).tolist())
            ]
        )
        self.table = np.array(list(known))[:, : rows.shape[1]]
        self._factors = np.resize(self._factors, len(known))
        self._factors[tags] = gradation(model, rows.max(axis=1), y, z)
        return tags

    def background(self, frequency: float) -> Array:
        """Each tag's conductivity without the finite bodies, in S/m; shape (tags, 3)."""
        return np.asarray(self._model.conductivities(frequency)[self.table[:, 0]])

    def by_slab(self, frequency: float) -> Array:
        """Each tag's conductivity in each slab; shape (tags, slabs, 3)."""
        return np.asarray(self._model.conductivities(frequency)[self.table[:, 1:]])

    def damping(self, frequency: float) -> Array:
        """Each tag's greatest |μσ| along strike, which sets its skin depth; shape (tags, 3)."""
        product = (
            np.abs(self.by_slab(frequency)) * self._model.permeabilities[self.table[:, 1:], None]
        )
        return np.asarray(product.max(axis=1) * self._factors[:, None])

    def most_contrasting(self, frequency: float) -> Array:
        """Each tag's conductivity in the slab that differs most from the background.

        A change of μ or of the tilt bends the field at a corner too, and counts as one of σ.
        """
        model, sigma = self._model, self._model.conductivities(frequency)
        if self._fabric.any():
            tilt = np.abs(model.crossed(frequency)) / (np.abs(sigma).max(axis=1) + 1e-300)
            sigma = sigma * (model.permeabilities[:, None] ** [1, 0.5, 0.5] * (1 + tilt)[:, None])
        sigma, background = sigma[self.table[:, 1:]], sigma[self.table[:, :1]]
        contrast = np.abs((sigma - background) / (sigma + background + 1e-300)).max(axis=2)
        return np.asarray(sigma[np.arange(len(sigma)), contrast.argmax(axis=1)])

    @property
    def finite(self) -> Array:
        """Mask of the tags whose material changes along strike."""
        return np.asarray(self.differs(1.0).any(axis=1))

    def differs(self, frequency: float) -> Array:
        """Mask (tags, slabs) of where the rock is not the background's."""
        unlike = (self.by_slab(frequency) != self.background(frequency)[:, None]).any(axis=2)
        return np.asarray(
            unlike | (self._fabric[self.table[:, 1:]] != self._fabric[self.table[:, :1]])
        )

    def changes(self, frequency: float) -> Array:
        """Mask (tags, ends) of where the rock changes from one slab to the next."""
        sigma, fabric = self.by_slab(frequency), self._fabric[self.table[:, 1:]]
        return np.asarray((sigma[:, 1:] != sigma[:, :-1]).any(axis=2) | (np.diff(fabric) != 0))

    @property
    def plain_contrast(self) -> bool:
        """Whether the finite bodies, and the rock that they replace, are all plain."""
        return not self._fabric[self.table[self.finite]].any()

    @property
    def regions(self) -> Array:
        """The region that a picture of the section shows for each tag: the latest body."""
        return np.asarray(self.table.max(axis=1))


def _side_of(line: shapely.LineString) -> shapely.Polygon:
    """A polygon that has the line as part of its outline."""
    if line.is_closed:
        return shapely.Polygon(line)
    return line.buffer(line.length / 3, single_sided=True, join_style="mitre", mitre_limit=2)
