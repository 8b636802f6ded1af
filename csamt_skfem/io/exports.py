"""Results for other programs, on the map, with no value below the depth of investigation."""

import importlib.util
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..data.frame import Frame
from ..errors import Unavailable
from ..files import replacing, write_texts
from ..inversion.appraise.placed import (
    PlacedSection,
    Slices,
    is_resistivity,
    seen_values,
    survey_on_map,
)
from ..inversion.appraise.result import Inversion
from ..inversion.parameters.tensor import TensorGrid
from ..inversion.parameters.volume import ParameterVolume
from .formats.geotiff import write_raster
from .results import write_csv

# What Surfer takes for no value.
_BLANK = 1.70141e38
_GRID_ROWS = 200
SLICES = "slices/**/depth_*m.tif"


def write_grids(section: PlacedSection, path: Path) -> None:
    """Surfer grids against y and elevation, and beside them a table that puts y on the map.

    `path` takes the resistivity; any bounds on it go to NAME_low.grd and NAME_high.grd.
    """
    ground = section.track[:, 2]
    elevation = np.linspace(ground.min() - section.depth[-1], ground.max(), _GRID_ROWS)
    # Rows above the ground and below the last both come out as the blank one.
    row, texts = np.searchsorted(section.depth, ground - elevation[:, None], side="right") - 1, {}
    for name in _resistivities(section):
        values = np.vstack([section.seen(name), np.full(len(ground), np.nan)])
        own = path.with_stem(path.stem + name.removeprefix("resistivity"))
        texts[own] = _grid_text(section.y, elevation, np.take_along_axis(values, row, axis=0))
    write_texts(texts)
    track = pd.DataFrame(section.track, columns=["easting", "northing", "elevation"])
    track.insert(0, "y", section.y)
    write_csv(track.round(2), path.with_name(f"{path.stem}_track.csv"))


def _resistivities(section: PlacedSection) -> list[str]:
    return list(filter(is_resistivity, section.values))


def _grid_text(across: Array, up: Array, values: Array) -> str:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    lines = ["DSAA", f"{len(across)} {len(up)}"]
    lines += [f"{one.min():.10g} {one.max():.10g}" for one in (across, up, known)]
    lines += [" ".join(f"{v:.6g}" for v in row) for row in np.nan_to_num(values, nan=_BLANK)]
    return "\n".join(lines) + "\n"


def write_slices(slices: Slices, out: Path) -> None:
    """A GeoTIFF for each depth in the folder `slices`; a band's ends go into `low` and `high`."""
    for name, maps in {"": slices.resistivity, **slices.band}.items():
        folder = out / "slices" / name.removeprefix("resistivity_")
        for depth, values in zip(slices.depths, maps, strict=True):
            path = folder / f"depth_{depth:04g}m.tif"
            write_raster(path, values, slices.east, slices.north, slices.crs)


def can_write_omf() -> bool:
    """Whether its library is installed."""
    return importlib.util.find_spec("omf") is not None


def write_omf(
    path: Path, sections: Sequence[PlacedSection], volume: Inversion | None = None
) -> None:
    """One Open Mining Format file with some sections, any volume, the stations and the wires."""
    if not can_write_omf():
        raise Unavailable("it needs the package omf: pip install omf")
    import omf

    surveys = [(s.stations.assign(line=s.name), s.wires) for s in sections]
    elements = [one for section in sections for one in _surface(omf, section)]
    crs = sections[0].crs if sections else ""
    if volume is not None:
        stations, wires = survey_on_map(volume)
        surveys, crs = (
            surveys or [(stations.assign(line=""), wires)],
            Frame.of(volume.observations).crs,
        )
        elements.append(_block_model(omf, volume))
    stations = pd.concat([stations for stations, _ in surveys])
    names = [
        omf.StringData(name=name, array=stations[name].tolist(), location="vertices")
        for name in ("station", "line")
    ]
    points = omf.PointSetGeometry(
        vertices=stations[["easting", "northing", "elevation"]].to_numpy()
    )
    elements.append(omf.PointSetElement(name="stations", geometry=points, data=names))
    distinct = {w[:, :2].round().tobytes(): w for _, wires in surveys for w in wires}
    for n, wire in enumerate(distinct.values(), start=1):
        line = omf.LineSetGeometry(
            vertices=wire, segments=np.arange(len(wire) - 1)[:, None] + [0, 1]
        )
        elements.append(omf.LineSetElement(name=f"wire {n}", geometry=line))
    about = f"Resistivity in ohm m. Easting, northing and elevation in m. {crs}".strip()
    project = omf.Project(name="csamt-skfem", description=about, units="m", elements=elements)
    with replacing(path) as temporary:
        omf.OMFWriter(project, str(temporary))


def _surface(omf: Any, section: PlacedSection) -> Iterator[Any]:
    """Two triangles for each sample that is seen, if any is."""
    corners, seen = section.corners, np.isfinite(section.seen())
    if not seen.any():
        return
    row, column = np.nonzero(seen)
    first, width = row * corners.shape[1] + column, corners.shape[1]
    triangles = first[:, None, None] + [[0, 1, width], [1, width + 1, width]]
    used, triangles = np.unique(triangles, return_inverse=True)
    geometry = omf.SurfaceGeometry(
        vertices=corners.reshape(-1, 3)[used], triangles=triangles.reshape(-1, 3)
    )
    data = [
        omf.ScalarData(name=name, array=np.repeat(section.values[name][seen], 2), location="faces")
        for name in _resistivities(section)
    ]
    yield omf.SurfaceElement(name=section.name or "section", geometry=geometry, data=data)


def _block_model(omf: Any, found: Inversion) -> Any:
    assert isinstance(found.cells, ParameterVolume)
    grid = TensorGrid.over(
        found.cells,
        found.model,
        Frame.of(found.observations),
        found.lift if found.on_terrain else None,
    )
    sizes = {f"tensor_{axis}": np.diff(edges) for axis, edges in zip("uvw", grid, strict=False)}
    geometry = omf.VolumeGridGeometry(origin=[edges[0] for edges in grid[:3]], **sizes)
    data = [
        omf.ScalarData(
            name=name, array=np.append(values, np.nan)[grid.cell].ravel(), location="cells"
        )
        for name, values in seen_values(found).items()
    ]
    return omf.VolumeElement(name="volume", geometry=geometry, data=data)
