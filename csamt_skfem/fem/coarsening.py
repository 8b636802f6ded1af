"""Lower element orders where a strike mode has died out.

A current of wavenumber k makes a field that falls at least as exp(−k·distance). Most modes are
short, and for them nearly all of the section only has to absorb what little is left.
"""

import functools

import numpy as np
import shapely

from ..constants import Array
from ..mesh.section import Section
from .system import System

# A cell loses one order each time that the field falls by this many nepers, or twenty times. One
# order gains less, so the error stays that of the cells near the current. The comparison of two
# orders covers it too, since both lose alike.
_FALL_PER_ORDER = 3.0
# Wavenumbers within this factor share a system.
_SHARED_RANGE = 3.0
# A mode is short if it has died out before this quantile of the cells' distances.
_MOST_CELLS = 0.85


def coarsened(system: System, cells: Array, sigma: Array, wavenumbers: Array) -> list[System]:
    """A system for currents in `cells` at each wavenumber in 1/m; `sigma` is (materials, 3)."""
    if (key := (tuple(cells.tolist()), wavenumbers.tobytes())) not in system.derived:
        earth = np.abs(sigma[sigma[:, 0] != 0])
        # Anisotropy can make the field fall more slowly.
        slower = np.sqrt(max(1.0, float((earth[:, 1:] / earth[:, :1]).max())))
        gap = _distances(system.section, key[0]) / slower

        @functools.cache
        def at(k: float) -> System:
            lost = np.minimum(k * gap / _FALL_PER_ORDER, system.order - 1).astype(int)
            return system.with_orders(system.order - lost)

        # Longer modes would spare too few cells.
        short = wavenumbers * np.quantile(gap, _MOST_CELLS) > _FALL_PER_ORDER
        steps = np.round(np.log(np.where(short, wavenumbers, 1)) / np.log(_SHARED_RANGE))
        levels = short * _SHARED_RANGE**steps
        system.derived[key] = [at(k) for k in levels]
    return list(system.derived[key])


@functools.lru_cache(maxsize=2)
def _distances(section: Section, cells: tuple[int, ...]) -> Array:
    """From each cell to the nearest of `cells`, in m."""
    triangles = shapely.polygons(section.points[section.cells])
    tree = shapely.STRtree(triangles[list(cells)])
    return np.asarray(tree.query_nearest(triangles, return_distance=True, all_matches=False)[1])
