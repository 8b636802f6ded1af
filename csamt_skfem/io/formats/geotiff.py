"""GeoTIFF: terrain models in, and depth slices out."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...constants import Array
from ...data.maps import DEGREES, map_system
from ...data.stated import doubt
from ...data.terrain import Raster
from ...data.units import LENGTH
from ...errors import InputError
from ...files import PathLike, replacing

MAX_PIXELS = 50_000_000
_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# The numbers of TIFF's tags, and of GeoTIFF's keys.
_SCALE, _TIE_POINT, _MATRIX, _KEYS, _NO_DATA = 33550, 33922, 34264, 34735, 42113
_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC, _PROJECTED, _VERTICAL_UNIT = 1024, 1025, 2048, 3072, 4099
_IS_PROJECTED, _IS_GEOGRAPHIC, _PIXEL_IS_AREA, _PIXEL_IS_POINT, _USER_DEFINED = 1, 2, 1, 2, 32767
_FEET = (9002, 9003)
# No ground lies outside these elevations in m, so other values mark gaps.
_LOWEST, _HIGHEST = -9990.0, 8900.0


def is_tiff(path: PathLike) -> bool:
    """Whether a file starts as a TIFF does."""
    try:
        with Path(path).open("rb") as file:
            return file.read(4) in _STARTS
    except OSError:
        return False


@contextlib.contextmanager
def _reading(place: str) -> Iterator[None]:
    """The decoders log and raise whatever they meet in a damaged file."""
    logger = logging.getLogger("tifffile")
    logger.disabled, disabled = True, logger.disabled
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(place, f"is not a readable GeoTIFF ({str(error)[:100]})") from None
    finally:
        logger.disabled = disabled


def read_raster(path: PathLike) -> Raster:
    """A terrain model with one band of elevations."""
    import tifffile

    place = str(path)
    with _reading(place), tifffile.TiffFile(path) as file:
        page = file.pages.first
        if page.samplesperpixel != 1 or len(page.shape) != 2:
            raise InputError(place, "has several bands; a terrain model has one, of elevations")
        if page.size > MAX_PIXELS:
            raise InputError(
                place, f"has {page.size:,} pixels; the limit is {MAX_PIXELS:,}, so crop it"
            )
        tags = {
            code: page.tags.valueof(code) for code in (_SCALE, _TIE_POINT, _MATRIX, _KEYS, _NO_DATA)
        }
        entries = np.reshape(tags[_KEYS] or (), (-1, 4))[1:]
        keys = {int(key): int(value) for key, where, _, value in entries if where == 0}
        to_pixels = _to_pixels(tags, keys, place)
        heights = _pixels(page, path)
        gaps = heights == np.float32(tags[_NO_DATA] or "nan")
    heights *= LENGTH["ft"] if keys.get(_VERTICAL_UNIT) in _FEET else 1
    heights[gaps | (heights < _LOWEST) | (heights > _HIGHEST)] = np.nan
    return Raster(place, _system(keys, place), heights, to_pixels)


def _pixels(page: Any, path: PathLike) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return np.array(page.asarray(), np.float32)
        except (ValueError, ImportError, NotImplementedError):
            # Alone, tifffile lacks LZW and the predictor of floats, which Pillow has.
            from PIL import Image

            with Image.open(path) as image:
                return np.array(image, np.float32)


def _to_pixels(tags: dict[int, Any], keys: dict[int, int], place: str) -> Array:
    if tags[_MATRIX] is not None:
        to_map = np.reshape(tags[_MATRIX], (4, 4))[np.ix_([0, 1, 3], [0, 1, 3])]
    elif tags[_SCALE] is not None and tags[_TIE_POINT] is not None:
        (width, height, *_), (column, row, _, east, north, *_) = tags[_SCALE], tags[_TIE_POINT]
        to_map = np.array(
            [[width, 0, east - column * width], [0, -height, north + row * height], [0, 0, 1]]
        )
    else:
        raise InputError(place, "does not say where it lies; export it as a GeoTIFF")
    to_pixels = np.linalg.inv(to_map)[[1, 0]]
    to_pixels[:, 2] -= 0.5 * (keys.get(_RASTER_TYPE) != _PIXEL_IS_POINT)
    return np.asarray(to_pixels)


def _system(keys: dict[int, int], place: str) -> str:
    if keys.get(_MODEL_TYPE) == _IS_GEOGRAPHIC:
        code = keys.get(_GEOGRAPHIC, _USER_DEFINED)
        return DEGREES if code == _USER_DEFINED else f"EPSG:{code}"
    if (code := keys.get(_PROJECTED, _USER_DEFINED)) == _USER_DEFINED:
        doubt(place, "has no EPSG code, so it is taken to be on the stations' map")
        return ""
    return f"EPSG:{code}"


def write_raster(path: Path, values: Array, east: Array, north: Array, crs: str) -> None:
    """`values` (north, east) at evenly rising coordinates in m. NaN is no value."""
    import tifffile

    width, height = east[1] - east[0], north[1] - north[0]
    keys = [(_MODEL_TYPE, _IS_PROJECTED), (_RASTER_TYPE, _PIXEL_IS_AREA)]
    if code := crs and map_system(crs).to_epsg():
        keys.append((_PROJECTED, code))
    directory = [1, 1, 0, len(keys), *(n for key, value in keys for n in (key, 0, 1, value))]
    tags: list[Any] = [
        (_SCALE, "d", 3, (width, height, 0.0)),
        (_TIE_POINT, "d", 6, (0, 0, 0, east[0] - width / 2, north[-1] + height / 2, 0)),
        (_NO_DATA, "s", 0, "nan"),
        *[(_KEYS, "H", len(directory), directory)] * bool(code),
    ]
    with replacing(path) as temporary:
        pixels = values[::-1].astype(np.float32)
        tifffile.imwrite(temporary, pixels, compression="zlib", metadata=None, extratags=tags)
