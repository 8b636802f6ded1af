"""The one object that knows how a section's x and y lie on the map."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..constants import Array
from ..model.base import unit_vector
from ..model.map_frame import MapFrame
from .maps import MAP_SIZED, between_maps

FRAME = {"crs": "", "origin_x": 0.0, "origin_y": 0.0, "x_azimuth": 0.0, "y_azimuth": 90.0}


class Frame(NamedTuple):
    """The section on the map: where x = y = 0 lies, and the directions of x and y in degrees."""

    crs: str = ""
    origin_x: float = 0.0
    origin_y: float = 0.0
    x_azimuth: float = 0.0
    y_azimuth: float = 90.0

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Frame":
        """That of some observations."""
        return cls(*rows[list(FRAME)].iloc[0])

    @classmethod
    def of_soundings(cls, rows: pd.DataFrame) -> "Frame":
        """That which takes the stations' mean place in the section to their mean on the map."""
        known = rows.dropna(subset=["map_x", "map_y", "x", "y"])
        crs = str(rows.crs.fillna("").iloc[0]) if len(rows) and "crs" in rows else ""
        if known.empty:
            return cls(crs)
        azimuths = known[["x_azimuth", "y_azimuth"]].to_numpy(float)[0]
        on_map, in_section = (known[n].mean().to_numpy() for n in (["map_x", "map_y"], ["x", "y"]))
        origin = on_map - in_section @ unit_vector(azimuths)
        return cls(crs, *origin, *(180 - (180 - azimuths) % 360))

    @classmethod
    def geographic(cls, crs: str, easting: float, northing: float, strike: float) -> "Frame":
        """With x at the bearing `strike`, clockwise from the map's north."""
        return cls(crs, easting, northing, 90 - strike, 0.0 - strike)

    @classmethod
    def stated(cls, frame: MapFrame) -> "Frame":
        """That of a model."""
        return cls.geographic(frame.crs, *frame.origin, frame.bearing - 90)

    @property
    def axes(self) -> Array:
        """The section's x and y on the map, as rows."""
        return unit_vector([self.x_azimuth, self.y_azimuth])

    @property
    def bearing(self) -> float:
        """That of y, in degrees clockwise from the map's north."""
        return float((90 - self.eastwards().y_azimuth) % 360)

    @property
    def mapped(self) -> bool:
        """Whether there is a map that differs from the section's own x and y."""
        return bool(self.crs) or not np.allclose(self[1:], Frame()[1:], atol=1e-6)

    def to_map(self, points: Any) -> Array:
        """Map coordinates of points (n, 2) of the section."""
        return np.asarray(points @ self.axes + self[1:3])

    def from_map(self, points: Any) -> Array:
        """The reverse of `to_map`."""
        return np.asarray((np.asarray(points) - self[1:3]) @ self.axes.T)

    def eastwards(self) -> "Frame":
        """On a map of eastings and northings. A right-handed map has its x to the north."""
        if np.linalg.det(self.axes) < 0:
            return self
        return Frame.geographic(self.crs, self.origin_y, self.origin_x, self.x_azimuth)

    def on_map_of(self, other: "Frame") -> "Frame":
        """The same place and direction, in the system and the order of axes of another's map."""
        ends = self.eastwards().to_map(np.array([[0.0, 0.0], [0.0, 1000.0]]))
        start, end = between_maps(ends, self.crs, other.crs)
        strike, crs = float(np.degrees(np.arctan2(*(end - start)))) - 90, other.crs or self.crs
        if np.linalg.det(other.axes) < 0:
            return Frame.geographic(crs, start[0], start[1], strike)
        return Frame(crs, start[1], start[0], strike, strike + 90)

    def as_stated(self, pinned: bool = True) -> MapFrame:
        """As a model holds it."""
        origin = np.round(self.eastwards()[1:3], 3) + 0.0
        return MapFrame(origin=origin, bearing=round(self.bearing, 6), crs=self.crs, pinned=pinned)

    def __str__(self) -> str:
        east, north = np.round(self.eastwards()[1:3], 1) + 0.0
        named = self.crs[:40] or (
            "the map" if max(abs(east), abs(north)) > MAP_SIZED else "the grid"
        )
        return f"origin = [{east:.1f}, {north:.1f}], bearing = {self.bearing:.3f}, on {named}"
