"""Lower element orders, and no reading, where a strike mode has died out.

A current of wavenumber k makes a field that falls at least as exp(−k·distance). Most modes are
short, and for them nearly all of the section only has to absorb what little is left.
"""

import functools

import numpy as np
import shapely

from ..constants import Array
from ..mesh.section import Section
from .problem import Setting
from .system import System

# A cell loses one order each time that the field falls by this many nepers. One order gains far
# less, so the error stays that of the cells near the current.
_FALL_PER_ORDER = 4.0
# After this many, nothing is left. What large elements would still pass on is only their error.
_DIED_OUT = 10.0
# Wavenumbers within this factor share a system.
_SHARED_RANGE = 3.0
# A mode is short if it has died out before this quantile of the cells' distances.
_MOST_CELLS = 0.85


def coarsened(system: System, cells: Array, sigma: Array, wavenumbers: Array) -> list[System]:
    """A system for currents in `cells` at each wavenumber in 1/m; `sigma` is (materials, 3)."""
    if (key := (tuple(cells.tolist()), wavenumbers.tobytes())) not in system.derived:
        gap = _distances(system.section, key[0]) / _slower(sigma)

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


def reaches(setting: Setting, cells: Array, wavenumbers: Array) -> Array:
    """Mask (wavenumbers, strands) of the receivers that feel a current in `cells`."""
    section, strands = setting.section, setting.receivers.strands
    y, z = np.hstack([[strand.y, strand.z] for strand in strands])
    z = np.where(np.isnan(z), np.interp(y, section.ground.y, section.ground.z), z)
    starts = np.cumsum([0, *(len(strand.y) for strand in strands[:-1])])
    gap = np.minimum.reduceat(_gaps(section, cells, shapely.points(y, z)), starts)
    return np.asarray(np.outer(wavenumbers, gap / _slower(setting.sigma)) < _DIED_OUT)


def _slower(sigma: Array) -> float:
    """The most by which anisotropy slows the field's fall."""
    earth = np.abs(sigma[sigma[:, 0] != 0])
    return float(np.sqrt(max(1.0, (earth[:, 1:] / earth[:, :1]).max())))


@functools.lru_cache(maxsize=2)
def _distances(section: Section, cells: tuple[int, ...]) -> Array:
    return _gaps(section, np.array(cells), shapely.polygons(section.points[section.cells]))


def _gaps(section: Section, cells: Array, shapes: Array) -> Array:
    """From each of some shapes to the nearest of `cells`, in m."""
    tree = shapely.STRtree(shapely.polygons(section.points[section.cells[cells]]))
    return np.asarray(tree.query_nearest(shapes, return_distance=True, all_matches=False)[1])
