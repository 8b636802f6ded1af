"""A wire that stands in for a transmitter whose position nobody wrote down.

Crews lay the wire parallel to their dipoles, so it is sought by its distance and direction from the
middle of the line. H pins the distance best: it has no static shift, and its knee lies where the
distance is about a skin depth.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...constants import LIGHT_SPEED, Array
from ...model.base import unit_vector
from ...model.sources import Wire
from .layers import Geometry, LayerFit, fit_curves, layers_of

# The length in m: what is usual, and its limits.
USUAL_LENGTH, _LENGTHS = 1500.0, (750.0, 2500.0)
# The distance in m: what is usual, the spread of its logarithm, and its limits.
_USUAL_DISTANCE, _DISTANCE_SPREAD, _DISTANCES = 7000.0, 0.7, (800.0, 30_000.0)
# The fit has false minima, so it starts from each of these distances in m.
_FIRST_DISTANCES = (3500.0, 8000.0, 16_000.0)
# The spread and the limit in radians of the wire's direction from broadside or from in line.
# Farther round lie the nulls of E and H, which crews avoid.
_TURN_SPREAD, _MOST_TURN = 0.07, 0.45
# A wire in line with the dipoles is rare, and must lower the cost by this factor to be chosen.
_IN_LINE_MUST_GAIN = 1.3
# Layers are not the section, so what they say of ln distance is no surer than this.
_LEAST_UNCERTAINTY = 0.3
# H is used up to the frequency at which the wave in the air turns by this many radians on its way.
_QUASI_STATIC = 0.15


@dataclass(frozen=True)
class GuessedWire:
    """A straight wire along `azimuth`, at `distance` in m from `middle`, the line's (x, y).

    Attributes:
        name: That of its source in the data.
        direction: From the middle to the wire, in radians from x towards y.
        length: In m; only H can show it.
        uncertainty: The standard deviation of ln `distance`.
        from_h: Whether H was fitted too.
    """

    name: str
    middle: tuple[float, float]
    azimuth: float
    distance: float
    direction: float
    length: float = USUAL_LENGTH
    uncertainty: float = _DISTANCE_SPREAD
    from_h: bool = False

    @property
    def source(self) -> Wire:
        """The wire itself."""
        centre = self.middle + self.distance * unit_vector(np.degrees(self.direction))
        half = unit_vector(self.azimuth) * self.length / 2
        return Wire(points=[centre - half, centre + half])

    @property
    def broadside(self) -> bool:
        """Whether it lies beside the dipoles, and not in line with them."""
        return bool(abs(np.sin(self.direction - np.radians(self.azimuth))) > 0.7)

    @property
    def distance_range(self) -> tuple[float, float]:
        """Two standard deviations to either side of `distance`, in m."""
        factor = float(np.exp(2 * self.uncertainty))
        return self.distance / factor, self.distance * factor

    def moved(self, farther: float, turn: float = 0.0) -> "GuessedWire":
        """With a change in ln `distance`, and in `direction`."""
        distance, direction = self.distance * np.exp(farther), self.direction + turn
        return dataclasses.replace(self, distance=float(distance), direction=float(direction))

    def effects(self, rows: pd.DataFrame, layers: LayerFit) -> Array:
        """d ln value/d ln `distance` of some rows, over some layers."""

        def values(farther: float) -> Array:
            over = layers_of(rows, {self.name: self.moved(farther).source})
            return over.at(layers.log_rho[None], layers.thickness)[0]

        return np.asarray(np.log(values(0.05) / values(-0.05)) / 0.1)

    def __str__(self) -> str:
        low, high = np.array(self.distance_range) / 1e3
        y = self.source.path[:, 1].mean()
        place = "beside the line" if abs(np.cos(self.direction)) > 0.7 else "beyond the line's end"
        return (
            f"{self.distance / 1e3:.1f} km from the line's middle (likely {low:.1f} to "
            f"{high:.1f}), {place} at y = {y:.0f} m, parallel to the dipoles and "
            + ("broadside" if self.broadside else "in line")
        )


def quasi_static(coils: pd.DataFrame, distance: float = _USUAL_DISTANCE) -> pd.DataFrame:
    """Those records of H that the displacement currents in the air change by about 1 % or less."""
    return coils[2 * np.pi * coils.frequency * distance / LIGHT_SPEED <= _QUASI_STATIC]


def length_spread(rows: pd.DataFrame) -> float:
    """That of ln of the length that H implies. H that is not per ampere implies none."""
    return 0.25 if rows.per_ampere.all() else 30.0


def fit_wire(curves: pd.DataFrame, stations: pd.DataFrame) -> tuple[GuessedWire, LayerFit]:
    """The wire and the layers that best explain `typical_curves` of one impedance, and of its H.

    `stations` are the rows that they came from.
    """
    places = stations[["x", "y"]].to_numpy()
    middle, reach = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places[:, 1]) / 2
    azimuth = 90.0 * (stations.component.iloc[0] == "zyx")
    with_h = bool(curves.component.str.match("h").any())
    gain_spread, trials = length_spread(curves), []
    # A section looks the same from either side, so one side serves for both.
    for direction in (np.pi, np.pi / 2, -np.pi / 2):
        wire = GuessedWire(
            curves.source.iloc[0], tuple(middle), azimuth, _USUAL_DISTANCE, direction
        )
        nearest = _DISTANCES[0] + (reach + _LENGTHS[1] / 2) * (direction != np.pi)
        limits = np.log(np.array([nearest, max(_DISTANCES[1], 2 * nearest)]) / _USUAL_DISTANCE)
        for distance in _FIRST_DISTANCES if wire.broadside else _FIRST_DISTANCES[1:2]:
            geometry = Geometry(
                lambda amounts, wire=wire: {wire.name: wire.moved(*amounts).source},  # type: ignore[misc]
                first=np.array([np.clip(np.log(distance / _USUAL_DISTANCE), *limits), 0]),
                expected=np.zeros(2),
                spread=np.array([_DISTANCE_SPREAD, _TURN_SPREAD]),
                bounds=np.column_stack([limits, [-_MOST_TURN, _MOST_TURN]]),
            )
            trials.append((wire, fit_curves(curves, geometry, gain_spread)))
    wire, fit = min(trials, key=lambda t: t[1].cost * (1 if t[0].broadside else _IN_LINE_MUST_GAIN))
    wire = wire.moved(*fit.geometry)
    length = np.clip(USUAL_LENGTH * (fit.gain if curves.per_ampere.all() else 1), *_LENGTHS)
    return dataclasses.replace(
        wire,
        length=float(min(length, wire.distance / 2)),
        uncertainty=max(float(fit.uncertainty[0]), _LEAST_UNCERTAINTY),
        from_h=with_h,
    ), fit
