"""An inversion from the tables of its folder, which is all that releases up to 0.3.0 kept."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..constants import Array
from ..data.frame import Frame
from ..data.observations import DEFAULTS, completed, transmitter_text, transmitters
from ..data.stated import doubt
from ..data.survey import Heights, lay_out
from ..errors import InputError, withheld_warnings
from ..folders import note_input
from ..inversion.appraise.account import OUTLIER
from ..inversion.appraise.result import Inversion
from ..inversion.appraise.tables import dipoles_table
from ..inversion.appraise.targets import ANOMALIES, PROBES
from ..inversion.appraise.verdicts import POSSIBLE, REQUIRED
from ..inversion.parameters.cells import ColumnMesh, ParameterMesh
from ..inversion.parameters.properties import CHARGEABILITY, RESISTIVITY, as_parameters
from ..inversion.parameters.volume import Cells, ParameterVolume
from ..inversion.prepare.plan import modelled_name
from ..inversion.prepare.source import FoundSource
from ..inversion.prepare.trail import Trail
from ..inversion.prepare.wire import GuessedWire
from ..inversion.settings import Settings
from ..model.sources import PlaneWave, Source, Wire
from .model_file import read_keys
from .read_data import read_observations

_TEXTS = ["line", "source", "station", "component", "part", "set_aside", "name", "mode", "crs"]
_MORE_PROPERTIES = ["resistivity_x", "resistivity_y", "resistivity_z", CHARGEABILITY]
# The summary holds only the names of these.
_NAMED = ("boreholes", "regions", "faults", "probes")
_SWITCHES = ("judge", "robust", "static_shifts", "refine_wire", "displacement_currents")


def from_tables(folder: Path, store: str) -> Inversion:
    """With all that the folder holds. One of a later release should have had its `store`."""
    note_input(path := folder / "summary.json")
    try:
        summary = json.loads(path.read_bytes())
        if "rms_stated" in summary:
            raise InputError(str(folder / store), "is missing; invert again, or restore it")
        return _rebuilt(folder, summary)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"is damaged, or is not an inversion ({type(error).__name__}: {str(error)[:100]})"
        raise InputError(str(folder), cause) from None


def _table(path: Path) -> pd.DataFrame:
    note_input(path)
    if not path.exists():
        raise InputError(str(path), "is missing")
    texts = dict.fromkeys(_TEXTS, str)
    table = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""])
    for name in table.columns.intersection(_TEXTS):
        table[name] = table[name].fillna("").str.replace(r"^'(?=\s*[=+@-])", "", regex=True)
    for stem in [name[:-3] for name in table if name.endswith("_re")]:
        table.insert(
            table.columns.get_loc(f"{stem}_re"),
            stem,
            table[f"{stem}_re"] + 1j * table[f"{stem}_im"],
        )
        table = table.drop(columns=[f"{stem}_re", f"{stem}_im"])
    return table


def _rebuilt(folder: Path, summary: dict[str, Any]) -> Inversion:
    given = summary["settings"]
    settings = Settings(**{key: value for key, value in given.items() if key not in _NAMED})
    table, data = _table(folder / "model.csv"), _table(folder / "predicted.csv")
    cells = _cells(folder / "model.vtu", settings.dimension)
    if not len(table) == len(cells.sizes) == summary["cells"]:
        raise InputError(str(folder / "model.csv"), "does not hold the cells of model.vtu")
    frame = _frame(table, folder)
    rows = _rows(_table(folder / "residuals.csv"), frame, signed="component" in data)
    if (rows.cause == "").sum() != summary["data_count"]:
        raise InputError(str(folder / "residuals.csv"), "does not hold the data of summary.json")
    sources = tuple(_source(one, rows, folder) for one in summary.get("sources", ()))
    wires = _transmitters(rows, sources, folder)
    rows["transmitter"] = rows.source.map({n: transmitter_text(s) for n, s in wires.items()})
    rows["transmitter"] = rows.transmitter.fillna("")
    observations, aside = (
        rows[own].reset_index(drop=True) for own in (rows.cause == "", rows.cause != "")
    )
    earth = _start(folder, table, cells)
    keys = {"earth": earth, "frame": frame.as_stated() if frame.mapped else None}
    keys["solver"] = {"displacement_currents": bool(settings.displacement_currents)}
    with withheld_warnings():
        model = lay_out(keys, observations, Heights.NOMINAL, not wires).model
    if names := [name for key in _NAMED[:3] for name in given.get(key, ())]:
        doubt(
            folder, f"kept only the names of its holes, regions and faults: {', '.join(names[:8])}"
        )
    if not wires:
        doubt(folder, "did not keep its transmitters, so its model has a plane wave in their place")
    values = {name: table[name].to_numpy() for name in table}
    properties = {name: values[name] for name in _MORE_PROPERTIES if name in values}
    coils = folder / "coils.csv"
    found = Inversion(
        model=model,
        settings=settings,
        cells=cells,
        resistivity=values[RESISTIVITY],
        coverage=values["coverage"],
        significance=values.get("significance", np.full(len(table), np.nan)),
        **{end: values.get(end, np.zeros(0)) for end in ("resistivity_low", "resistivity_high")},
        properties=properties,
        data=data,
        observations=observations,
        set_aside=aside,
        coils=_rows(_table(coils), frame, False) if coils.exists() else pd.DataFrame(),
        dipoles=dipoles_table(observations.assign(mixing=np.nan)),
        history=pd.DataFrame(summary["history"]),
        **{name: summary[name] for name in ("rms", "converged", "forward_error")},
        left_out=summary.get("left_out", {}),
        warnings=tuple(summary.get("warnings", ())),
        steps={step: tuple(words) for step, words in summary.get("steps", {}).items()},
        sources=sources,
        probes=_table(folder / "probes.csv")[PROBES] if (folder / "probes.csv").exists() else None,
    )
    return dataclasses.replace(_with_targets(found, folder), _trail=_trail(found, keys))


def _cells(path: Path, dimension: int) -> Cells:
    import pyvista as pv

    note_input(path)
    with pv.VtkErrorCatcher(send_to_logging=False), pv.vtk_verbosity("off"):
        grid = pv.read(path) if path.exists() else None
    if grid is None or not grid.n_cells:
        raise InputError(str(path), "is missing or damaged")
    points = np.array(grid.points, float)
    if dimension == 3:
        wedges, edges = grid.cell_connectivity.reshape(-1, 6), np.unique(points[:, 0])
        first = points[wedges, 0].min(axis=1) == edges[0]
        triangles = pd.Series(shapely.polygons(points[wedges[first, :3], 1:]))
        parts = triangles.groupby(grid["cell"][first]).agg(shapely.union_all)
        return ParameterVolume(ParameterMesh(tuple(parts)), tuple(edges))
    rings = np.split(points[grid.cell_connectivity, 1:], grid.cell_offsets[1:-1])
    polygons = tuple(map(shapely.Polygon, rings))
    if dimension == 2:
        return ParameterMesh(polygons)
    edges = np.unique(shapely.bounds(polygons)[:, ::2])
    return ColumnMesh(
        polygons, edges, shapely.area(polygons[:: len(edges) - 1]) / (edges[1] - edges[0])
    )


def _frame(cells: pd.DataFrame, folder: Path) -> Frame:
    """From the cells' places on the map. A section shows only its y, and its track the map's
    hand."""
    if "map_x" not in cells:
        return Frame()
    crs, on_map = cells.crs.iloc[0] if "crs" in cells else "", cells[["map_x", "map_y"]].to_numpy()
    axes = [name for name in "xy" if name in cells]
    *along, origin = np.linalg.lstsq(cells[axes].assign(one=1.0), on_map, rcond=None)[0]
    azimuths = [float(np.degrees(np.arctan2(north, east)).round(7)) for east, north in along]
    if "x" not in cells:
        track = _table(folder / "section_track.csv")
        heading = np.diff(track[["easting", "northing"]].to_numpy()[[0, -1]], axis=0)[0]
        # A right-handed map has its x to the north.
        eastwards = heading @ along[0] > heading[::-1] @ along[0]
        azimuths.insert(0, azimuths[0] + (90 if eastwards else -90))
        x = _table(folder / "residuals.csv").x.median()
        origin = origin - x * np.array([np.cos(a := np.radians(azimuths[0])), np.sin(a)])
    return Frame(crs, *origin.round(3), *azimuths)


def _rows(table: pd.DataFrame, frame: Frame, signed: bool) -> pd.DataFrame:
    cause = table.pop("set_aside") if "set_aside" in table else ""
    rows = completed(table).assign(**frame._asdict(), signed=signed, cause=cause)
    rows["outlier"] = (rows.cause == "") & (rows.weight < OUTLIER)
    shown = [*DEFAULTS, "predicted", "residual", "static_shift", "outlier", "cause"]
    return rows[shown].assign(stated_error=np.nan, unexplained=False)


def _source(stated: dict[str, Any], rows: pd.DataFrame, folder: Path) -> FoundSource:
    name, kind = stated["name"], stated["kind"]
    if kind != "guessed":
        return FoundSource(name, _exported(folder, rows).get(name, PlaneWave()), kind, "")
    ends, places = np.array(stated["guessed_ends"]) @ [1, 1j], rows[["x", "y"]].to_numpy()
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    wire = GuessedWire(
        name,
        tuple(middle),
        azimuth=float(np.angle(ends[1] - ends[0], deg=True).round()),
        distance=stated["distance"],
        direction=float(np.angle(ends.mean() - middle @ [1, 1j])),
        length=float(abs(ends[1] - ends[0])),
        uncertainty=float(np.log(stated["distance_range"][1] / stated["distance"]) / 2),
        from_h=(folder / "coils.csv").exists(),
    )
    return FoundSource(name, wire.source, kind, "", wire)


def _exported(folder: Path, rows: pd.DataFrame) -> dict[str, Source]:
    """The transmitters that a section's MARE2DEM project holds, by the names of the data."""
    path, names = folder / "mare2dem/model.emdata", rows.source.unique()
    with withheld_warnings():
        stated = transmitters(read_observations(path)) if path.exists() else {}
    # A wire's impedances were written as those of a plane wave.
    held = [one for one in stated.values() if not isinstance(one, PlaneWave)]
    held = [one.replace(points=one.path) if isinstance(one, Wire) else one for one in held]
    by_name = {one.name: one for one in held if one.name in names}
    return dict(by_name or (zip(names, held, strict=True) if len(held) == len(names) else ()))


def _transmitters(
    rows: pd.DataFrame, sources: tuple[FoundSource, ...], folder: Path
) -> dict[str, Source]:
    """That of each source of the rows, or none if any is not known."""
    known = _exported(folder, rows)
    for one in sources:
        if one.kind != "stated":
            name = modelled_name(one)
            known |= dict.fromkeys(
                [name] if name in set(rows.source) else rows.source.unique()[:1], one.source
            )
    return known if set(rows.source) <= known.keys() else {}


def _start(folder: Path, table: pd.DataFrame, cells: Cells) -> dict[str, Any]:
    """The fitted layers or else the cells' mean, under the top of the cells."""
    earth = {"resistivity": [float(np.exp(np.log(table.resistivity).mean()))]}
    if (folder / "fitted_start.toml").exists():
        earth = read_keys(folder / "fitted_start.toml")["earth"]
    corners = pd.DataFrame(shapely.get_coordinates(cells.section.polygons), columns=["y", "z"])
    y, outline = (
        np.unique(corners.y),
        shapely.union_all(shapely.buffer(cells.section.polygons, 1e-4)),
    )
    plumb = shapely.linestrings(
        np.stack([y, 0 * y - 1e5, y, 0 * y + 1e7], axis=1).reshape(-1, 2, 2)
    )
    top = shapely.bounds(shapely.intersection(plumb, outline))[:, 1]
    ground = shapely.LineString(np.column_stack([y, top.round(3)])).simplify(2e-3)
    return earth | {"topography": shapely.get_coordinates(ground)}


def _with_targets(found: Inversion, folder: Path) -> Inversion:
    """Their outlines were not kept, so each gets the cells in the box of its width and
    thickness."""
    if not (path := folder / "anomalies.csv").exists():
        return found
    table = _table(path)
    verdict = np.where(table.required.astype(bool), REQUIRED, POSSIBLE)
    table = table.assign(verdict=verdict, reason="by the laxer test of release 0.3.0")[ANOMALIES]
    centres = found.cells.centres
    depth, cores = centres[:, -1] - found.model.ground_z(centres[:, -2]), list[Array]()
    for one in table.itertuples():
        inside = (
            np.abs(centres[:, :-1] - [one.x, one.y][not found.cells.solid :]) <= one.width / 2
        ).all(axis=1)
        inside &= (depth >= one.depth_to_top) & (depth <= one.depth_to_top + one.thickness)
        place = np.array([[one.x], [one.y], [one.z]])[not found.cells.solid :]
        cores.append(np.union1d(np.flatnonzero(inside), found.cells.locate(*place)))
    return dataclasses.replace(found, anomalies=table, anomaly_cells=tuple(cores))


def _trail(found: Inversion, keys: dict[str, Any]) -> Trail:
    """Its summary does not tell what was asked from what was chosen, so the program chooses
    anew."""
    alone = bool(found.sources) or "start" in found.steps
    values = {RESISTIVITY: found.resistivity, **found.properties}
    settings = found.settings
    known = tuple(one for one in found.sources if one.kind != "stated" or one.source != PlaneWave())
    if alone:
        chosen = ("error_floor", "target_rms", *_SWITCHES)
        settings, keys = settings.replace(**dict.fromkeys(chosen)), {"frame": keys["frame"]}
    elif found.observations.transmitter.ne("").all():
        keys = keys | {
            "sources": [one.replace(stations=None, frequencies=None) for one in found.model.sources]
        }
    parameters = {name: as_parameters(name, one) for name, one in values.items()}
    return Trail(keys, settings, alone, found.cells, parameters, found.model, known)
