"""GeoTIFF and other rasters, through rasterio: terrain models in, and depth slices out."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...constants import Array
from ...data.maps import map_system
from ...data.stated import doubt
from ...data.terrain import Raster, Surface
from ...data.units import LENGTH, unit_key
from ...errors import InputError
from ...files import PathLike, replacing
from ...folders import note_input

_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# GDAL's drivers by suffix. Left to itself, it would also open files that refer to others.
_DRIVERS = {".asc": "AAIGrid", ".img": "HFA", ".hgt": "SRTMHGT", ".bil": "EHdr", ".flt": "EHdr"}
# No ground lies outside these elevations in m, so other values mark gaps.
_LOWEST, _HIGHEST = -9990.0, 8900.0
# Pixels are read in squares of this side, round the points that are asked for, and GDAL keeps at
# most so many bytes of the file.
_WINDOW, _CACHE = 256, 32 * 2**20


def is_raster(path: PathLike) -> bool:
    """Whether a file starts as a TIFF does, or is another grid of heights."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(5).lower()
    except OSError:
        return False
    suffix = Path(path).suffix.lower()
    of_a_grid = start == b"ncols" if suffix == ".asc" else suffix in _DRIVERS
    return of_a_grid or start.upper().startswith(_STARTS)


@contextlib.contextmanager
def _opened(path: Path, place: str) -> Iterator[Any]:
    import rasterio

    # A file that does not say where it lies is refused below, in plainer words.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    driver = _DRIVERS.get(path.suffix.lower(), "GTiff")
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE, GTIFF_REPORT_COMPD_CS="YES"),
            rasterio.open(path, driver=driver) as file,
        ):
            yield file
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = str(error.__cause__ or error)[:100]
        raise InputError(place, f"is not a readable GeoTIFF ({cause})") from None


@dataclass(frozen=True)
class RasterFile(Surface):
    """A terrain model that stays on disk. Its heights are in a `unit` of so many m.

    In one that is `in_degrees`, longitudes may run from any meridian.
    """

    path: Path
    unit: float
    in_degrees: bool

    def elevations(self, points: Array, crs: str) -> Array:
        if self.in_degrees and not crs:
            raise InputError(self.place, "is in degrees, so the stations' map needs --crs")
        return super().elevations(points, crs)

    def whole(self) -> Raster:
        """All of it in memory."""
        with _opened(self.path, self.place) as file:
            return self._window(file, (0, 0), file.shape)

    def _elevations(self, points: Array) -> Array:
        found = np.full(len(points), np.nan)
        with _opened(self.path, self.place) as file:
            if self.in_degrees:
                west = min(file.bounds.left, file.bounds.right)
                points = np.column_stack([west + (points[:, 0] - west) % 360, points[:, 1]])
            pixels = np.column_stack([points, np.ones(len(points))]) @ _to_pixels(file).T
            pixels = np.clip(pixels, 0, np.subtract(file.shape, 1)).astype(int)
            square = np.unique(pixels // _WINDOW, axis=0, return_inverse=True)[1].ravel()
            for own in (square == n for n in range(square.max(initial=-1) + 1)):
                stop = np.minimum(pixels[own].max(axis=0) + 2, file.shape)
                window = self._window(file, pixels[own].min(axis=0), stop)
                found[own] = window.elevations(points[own], "")
        return found

    def _window(self, file: Any, start: Any, stop: Any) -> Raster:
        """The pixels from the row and column `start` up to `stop`."""
        limits = tuple((int(a), int(b)) for a, b in zip(start, stop, strict=True))
        stored = file.read(1, window=limits).astype(float)
        gaps = file.read_masks(1, window=limits) == 0
        if file.count > 1:
            gaps |= file.read(2, window=limits) == 0
        heights = (stored * file.scales[0] + file.offsets[0]) * self.unit
        gaps |= (
            (heights < _LOWEST) | (heights > _HIGHEST) | np.isin(stored, (-9999, -32767, -32768))
        )
        to_pixels = _to_pixels(file)
        to_pixels[:, 2] -= start
        return Raster(self.place, self.crs, np.where(gaps, np.nan, heights), to_pixels)


def _to_pixels(file: Any) -> Array:
    """As `Raster` has it."""
    matrix = np.reshape(~file.transform, (3, 3))[[1, 0]]
    matrix[:, 2] -= 0.5
    return np.asarray(matrix)


def read_raster(path: PathLike) -> RasterFile:
    """A terrain model with one band of elevations, and perhaps one that marks its gaps."""
    import pyproj

    note_input(path)
    place, path = str(path), Path(path).absolute()
    with _opened(path, place) as file:
        if [band.name for band in file.colorinterp[1:]] not in ([], ["alpha"]):
            raise InputError(place, "has several bands; a terrain model has one, of elevations")
        if file.transform.is_identity or file.transform.is_degenerate:
            raise InputError(place, "does not say where it lies; export it as a GeoTIFF")
        system, stated = file.crs and pyproj.CRS(file.crs.to_wkt()), file.units[0]
    flat = system.to_2d() if system else None
    if flat is None or not (flat.is_projected or flat.is_geographic):
        doubt(place, "names no coordinate system, so it is taken to be on the stations' map")
        return RasterFile(place, "", path, _unit(None, stated, place), False)
    code = flat.to_epsg(min_confidence=90)
    crs = f"EPSG:{code}" if code else flat.to_wkt()
    return RasterFile(place, crs, path, _unit(system, stated, place), flat.is_geographic)


def _unit(system: Any, stated: str | None, place: str) -> float:
    """That of the heights in m: by the vertical axis, or else by the band."""
    axes = system.axis_info if system else []
    for axis in axes[2:]:
        return float(axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1))
    known = LENGTH | {"cm": 0.01, "centimetre": 0.01, "dm": 0.1, "mm": 1e-3}
    known |= dict.fromkeys(("ussurveyfoot", "usft", "ftus", "footus"), 1200 / 3937)
    if (key := unit_key(stated or "")) in known:
        return known[key]
    if key:
        doubt(place, f"the unit '{key[:40]}' of its heights is not known, so they are taken in m")
    elif system and system.is_projected and axes[0].unit_conversion_factor != 1:
        doubt(place, f"its heights have no unit, so take that of its map: {axes[0].unit_name}")
        return float(axes[0].unit_conversion_factor)
    return 1.0


def write_raster(path: Path, values: Array, east: Array, north: Array, crs: str) -> None:
    """`values` (north, east) at evenly rising coordinates in m. NaN is no value."""
    import rasterio

    width, height = east[1] - east[0], north[1] - north[0]
    profile = {
        "transform": rasterio.Affine(
            width, 0, east[0] - width / 2, 0, -height, north[-1] + height / 2
        ),
        "crs": map_system(crs).to_wkt() if crs else None,
        **{"width": len(east), "height": len(north), "count": 1},
        **{"dtype": "float32", "nodata": np.nan, "compress": "deflate"},
    }
    with replacing(path) as temporary, rasterio.open(temporary, "w", "GTiff", **profile) as file:
        file.write(values[::-1].astype(np.float32), 1)
