"""Where a model lies on the map."""

from typing import Annotated

from pydantic import Field

from .base import Angle, Frozen, Point


class MapFrame(Frozen):
    """x = y = 0 lies at `origin`, an easting and a northing in m, on the map `crs`.

    y runs at `bearing`, in degrees clockwise from the map's north, and x 90° to its left. Data are
    moved into a frame that is `pinned`; any other only says where the topography lies.
    """

    origin: Point
    bearing: Angle
    crs: Annotated[str, Field(max_length=5000)] = ""
    pinned: bool = True
