"""From heights to the ground, whichever file they came in."""

import numpy as np
import shapely
from scipy.interpolate import make_smoothing_spline

from ..constants import Array
from .stated import doubt

# Heights in m that differ from the ground by less than this are on it, whatever their survey says.
SCATTER = 15.0
# Smoothing may move the heights by this much in m, as a root mean square.
_MOST_SMOOTHING = 3.0
# Heights closer than this share of the usual spacing are one measurement.
_SAME_PLACE = 0.4
# A kink is dropped if that moves the ground by less than this share of the spacing.
_WEAK_KINK = 0.005
# A height within this share of the spacing from a station was taken at it.
_AT_A_STATION = 0.2
_FEWEST_TO_SMOOTH, _MOST_KINKS = 8, 1500


def ground_through(electrodes: Array, coils: Array, wires: Array) -> Array | None:
    """(y, z) of the ground, from those (n, 2) of the stations with E, with H alone, and of wires.

    Coils count unless they are mostly well above the electrodes and the wires near them.
    """
    electrodes, coils, wires = (p[np.isfinite(p[:, 1])] for p in (electrodes, coils, wires))
    anchors, flying = np.vstack([electrodes, wires]), False
    if len(anchors) and len(coils):
        nearest = np.abs(anchors[:, :1] - coils[:, 0]).argmin(axis=1)
        flying = bool(np.median(anchors[:, 1] - coils[nearest, 1]) > SCATTER)
    points = electrodes if flying else np.vstack([electrodes, coils])
    if len(points):
        # A wire beside the line says nothing of the ground on it, but one beyond its ends does.
        margin = np.ptp(points[:, 0]) / 20 + SCATTER
        wires = wires[
            np.abs(wires[:, 0] - np.clip(wires[:, 0], points[:, 0].min(), points[:, 0].max()))
            > margin
        ]
    points = np.vstack([points, wires])
    if not len(points) or not (points[:, 1].any() or flying):
        return None
    y, z = _merged(points)
    ground = ground_line(y, z, y)
    if flying:
        doubt("data", "H was read in the air, so the ground is a guess; give earth.topography")
        ground = _under(ground, coils)
    return ground


def _merged(points: Array) -> tuple[Array, Array]:
    """One height for each place. Of stations above one another, the top is the ground."""
    y, place = np.unique(points[:, 0], return_inverse=True)
    top = np.full(len(y), np.inf)
    np.minimum.at(top, place, points[:, 1])
    points = points[points[:, 1] < top[place] + SCATTER]
    if len(y) > 1:
        # The median gap by length is not misled by pairs of sensors at one station.
        gaps = np.sort(np.diff(y))
        usual = min(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)], np.quantile(gaps, 0.75))
        starts = [y[0]]
        for position in y:
            if position - starts[-1] > max(_SAME_PLACE * usual, np.ptp(y) / _MOST_KINKS):
                starts.append(position)
        y = np.array(starts)
    group = np.searchsorted(y, points[:, 0], side="right") - 1
    y, z = (np.bincount(group, column) / np.bincount(group) for column in points.T)
    return y, z


def ground_line(y: Array, z: Array, stations: Array) -> Array:
    """(y, z) points of the ground through some heights, with rising `y`.

    Ey is singular on a kink, so one that would sit on any of the `stations` goes to either side.
    """
    if len(y) == 1 or not np.ptp(z):
        return np.array([[y[0], z[0]]])
    stations = np.unique(stations)
    spacing = float(min(np.median(np.diff(places)) for places in (y, stations) if len(places) > 1))
    apart = np.abs(y[:, None] - stations)
    at_one = apart.min(axis=1) <= _AT_A_STATION * spacing
    if not at_one.any():
        return np.column_stack([y, z])
    if at_one.sum() >= max(_FEWEST_TO_SMOOTH, len(y) * 3 / 4):
        # These are the stations' own heights. Cross-validation tells their scatter from relief.
        scatter = z - make_smoothing_spline((y - y[0]) / spacing, z)((y - y[0]) / spacing)
        z = z - scatter * _MOST_SMOOTHING / max(_MOST_SMOOTHING, np.sqrt(np.mean(scatter**2)))
    places = np.union1d(y, stations[apart.min(axis=0) > _AT_A_STATION * spacing])
    middles = (places[1:] + places[:-1]) / 2
    middles = np.concatenate([2 * places[:1] - middles[0], middles, 2 * places[-1:] - middles[-1]])
    after = np.searchsorted(middles, y[at_one])
    kinks = np.unique(np.concatenate([y[~at_one], middles[after - 1], middles[after]]))
    line = shapely.LineString(np.column_stack([kinks, np.interp(kinks, y, z)]))
    return np.asarray(shapely.get_coordinates(line.simplify(_WEAK_KINK * spacing)))


def _under(ground: Array, coils: Array) -> Array:
    """The ground, lowered wherever it would come near the coils."""
    y = np.union1d(ground[:, 0], np.linspace(coils[:, 0].min(), coils[:, 0].max(), 60))
    z = np.interp(y, *ground.T)
    right = np.clip(np.searchsorted(y, coils[:, 0]), 0, len(y) - 1)
    for side in (right, np.maximum(right - 1, 0)):
        np.maximum.at(z, side, coils[:, 1] + 1.1 * SCATTER)
    return np.column_stack([y, z])
