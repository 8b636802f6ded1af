"""Break a source into patterns: currents in the section that share one dependence on x."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..constants import EX, PARITY, Array
from ..model.layout import ground_z, on_ground, resolved, source_points
from ..model.sources import Dipole, Line, Loop, MagneticDipole, PlaneWave, Source, Wire
from .strands import Quadrature, Strand

# The ground's slope under a dipole is taken over this distance in m to each side.
_SLOPE_BASE = 1e-3


class Pattern(NamedTuple):
    """A `strand` of dipoles with a `moment` (6,): electric in A·m, then magnetic in A·m².

    On the ground, the moment along y follows the ground. All of a moment has one parity.
    """

    source: int
    moment: Array
    strand: Strand

    @property
    def along_strike(self) -> bool:
        """Whether its field has the symmetry in x of an electric dipole along strike."""
        return not self.moment[PARITY == 1].any()


def patterns(sources: Sequence[Source], rules: Sequence[Quadrature]) -> list[Pattern]:
    """The patterns of all sources, each integrated by its own rule."""
    if isinstance(sources[0], PlaneWave):
        # A sheet of this current above the earth makes Hx = Hy = 1. The two modes do not mix.
        anywhere = Strand.at(np.array([0, 0, np.nan]), rules[0].ground)
        return [Pattern(n, np.array([-1.0, 1, 0, 0, 0, 0]), anywhere) for n in range(len(sources))]
    return [
        Pattern(index, part, strand)
        for index, (source, rule) in enumerate(zip(sources, rules, strict=True))
        for moment, strand in _dipoles(source, rule)
        for parity in (0, 1)
        if (part := moment * (parity == PARITY)).any()
    ]


def _dipoles(source: Source, rule: Quadrature) -> Iterator[tuple[Array, Strand]]:
    points, along_x = source_points(source, rule.ground), np.eye(6)[EX]
    if isinstance(source, Line):
        yield source.current * along_x, Strand.at(points[0], rule.ground)
    elif isinstance(source, MagneticDipole):
        yield np.append(np.zeros(3), source.vector), Strand.at(points[0], rule.ground)
    elif isinstance(source, Dipole):
        moment = np.append(source.vector, np.zeros(3))
        if np.isnan(points[0, 2]):
            rise = np.diff(ground_z(rule.ground, points[0, 1] + np.array([-1, 1]) * _SLOPE_BASE))[0]
            moment /= np.hypot(1, moment[1] / source.moment * rise / (2 * _SLOPE_BASE))
        yield moment, Strand.at(points[0], rule.ground)
    elif isinstance(source, Loop) and not on_ground(source, rule.ground):
        for strand in rule.sheet(resolved(points, rule.ground)):
            yield source.current * np.eye(6)[-1], strand
    elif isinstance(source, Wire | Loop):
        for pair in map(np.array, itertools.pairwise(points)):
            follows = np.isnan(pair[:, 2]).all()
            step = np.diff(np.nan_to_num(pair) if follows else resolved(pair, rule.ground), axis=0)
            for strand in rule.strands(*pair):
                yield np.append(source.current * step, np.zeros(3)), strand
