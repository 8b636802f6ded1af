"""Break a source into patterns: currents in the section that share one dependence on x."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..mesh.section import Ground
from ..model.sources import Dipole, Line, PlaneWave, Source, Wire, unit_vector
from ..quadrature import composite_gauss, gauss, lagrange_weights, nodes_needed, split_by_distance

_ACCURACY = 1e-6


class Pattern(NamedTuple):
    """Dipoles at `y` with `moments` in A·m, repeated at each `x` with a share of `weights`.

    They point along strike, or else along the ground in the section (the moment is then that of
    the y component). The two kinds have opposite parity in the wavenumber.
    """

    source: int
    along_strike: bool
    y: Array
    moments: Array
    x: Array
    weights: Array


def patterns(
    sources: Sequence[Source], receivers: Array, ground: Ground, breaks: Array, degree: int
) -> list[Pattern]:
    """The patterns of all sources, accurate at the map points `receivers` (n, 2).

    A wire is integrated exactly for a field that is a polynomial of `degree` between the y values
    in `breaks`.
    """
    one = np.ones(1)
    found: list[Pattern] = []
    for index, source in enumerate(sources):
        if isinstance(source, PlaneWave):
            found.append(Pattern(index, True, one[:0], one[:0], 0 * one, one))
        elif isinstance(source, Line):
            found.append(Pattern(index, True, source.y * one, source.current * one, 0 * one, one))
        elif isinstance(source, Dipole):
            (x, y), direction = source.path.T, unit_vector(source.azimuth)
            moment = (
                source.moment
                * direction
                / np.hypot(1, direction[1] * ground.slopes[ground.edge_at(y)])
            )
            found += [
                Pattern(index, n == 0, y, moment[n] * one, x, one) for n in (0, 1) if moment[n]
            ]
        else:
            found += _wire(index, source, shapely.multipoints(receivers), breaks, degree)
    return found


def _wire(
    index: int, wire: Wire, receivers: shapely.Geometry, breaks: Array, degree: int
) -> Iterator[Pattern]:
    for start, end in itertools.pairwise(wire.path):
        step = end - start

        def distance(a: float, b: float, start: Array = start, step: Array = step) -> float:
            return float(
                receivers.distance(shapely.LineString([start + a * step, start + b * step]))
            )

        # The field is smooth in the source's x over a piece no longer than its distance.
        cuts = split_by_distance(abs(step[0]), distance)
        pieces = [
            (a, b, nodes_needed(abs(step[0]) * (b - a), distance(a, b), _ACCURACY))
            for a, b in itertools.pairwise(cuts)
        ]
        if step[1] == 0:
            rules = [composite_gauss(np.array([a, b]), count // 2 + 2) for a, b, count in pieces]
            nodes, weights = np.hstack(rules)
            moment = np.array([wire.current * step[0]])
            yield Pattern(index, True, start[1:], moment, start[0] + nodes * step[0], weights)
            continue
        crossings = (breaks - start[1]) / step[1]
        for a, b, count in pieces:
            ends = np.unique([a, b, *crossings[(crossings > a) & (crossings < b)]])
            along, weights = composite_gauss(ends, (degree + count) // 2 + 1)
            nodes = a + (b - a) * gauss(count)[0]
            shares = wire.current * weights[:, None] * lagrange_weights(nodes, along)
            for node, share in zip(nodes, shares.T, strict=True):
                y, x = start[1] + along * step[1], start[:1] + node * step[0]
                for axis in np.flatnonzero(step):
                    yield Pattern(index, bool(axis == 0), y, share * step[axis], x, np.ones(1))
