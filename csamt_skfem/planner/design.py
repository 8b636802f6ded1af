"""Try layouts for a target, rank them, and find how deep and how coarsely the best still sees
it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import Array
from ..data.stated import doubt
from ..errors import AccuracyWarning, InputError, warn
from ..files import PathLike
from ..forward.simulation import Progress, run_models
from ..io.model_file import build_model, read_keys
from ..model.base import suggestion
from ..model.earth import Body
from ..model.model import Model
from ..model.sources import FiniteSource, PlaneWave, Source, of_unit_strength, with_strength
from ..sounding.survey_design import with_and_without
from ..threads import one_thread
from .evidence import Trial, host_layers, skin_depths
from .limits import CrewLimits
from .wires import candidates, side_of

# An inversion calls a target required from about this rise; see docs/design.md. Within the second
# factor of it, either may happen.
SEEN, MARGINAL = 700.0, 2.0
_FREQUENCIES = 2.0 ** np.arange(14)
MOST_STATIONS, MOST_FREQUENCIES = 400, 40
_FEWEST_DIPOLES = 8
# The layouts are solved to this, of which the anomalies have a small part.
_TOLERANCE = 0.02
# So many of the best wires are also tried without these many of the lowest and highest frequencies.
_NARROWED, _CUTS = 3, ((2, 0), (4, 0), (0, 2))
# The target is also tried at these times its depth if it is seen, and otherwise at their inverses.
_DEEPER = np.array([1.4, 2.0, 3.0])
# Dipoles are never further apart than this share of the target's depth, or the cells would blur it.
_COARSEST = 0.6


@dataclass(frozen=True, eq=False)
class Design:
    """The layouts for a `target`, within some `limits`.

    Attributes:
        survey: The model with the best layout's source and frequencies.
        layouts: A row for each, the best first, as in design.csv.
        sources: Those of the layouts, by name.
        values: The best layout's, per ampere: the impedance `found` with the target and `normal`
            without it, the fields `e` in V/m and `b` in T with their noise, and as fractions the
            `noise` and the target's signal that is `left` when all else has absorbed what it can.
        skin_depths: The host's in m, by frequency.
        by_depth: The best layout's `rise` for the target at each `depth` of its top, in m.
        by_spacing: The same for each `spacing` of the dipoles in m.
        remedies: The rise that the best layout would have, for each of some changes.
    """

    target: str
    limits: CrewLimits
    survey: Model
    layouts: pd.DataFrame
    sources: Mapping[str, Source]
    values: pd.DataFrame
    skin_depths: pd.Series
    by_depth: pd.DataFrame
    by_spacing: pd.DataFrame
    remedies: Mapping[str, float]

    @property
    def best(self) -> pd.Series:
        """The first of the `layouts`."""
        return self.layouts.iloc[0]

    @property
    def seen(self) -> bool:
        """The forecast: whether an inversion of the best layout would require the target."""
        return bool(self.best.rise >= SEEN)

    @property
    def bodies(self) -> list[Body]:
        """The target's."""
        return [body for body in self.survey.bodies if body.name == self.target]

    @property
    def deepest(self) -> float:
        """The depth in m to which the target's top could lie and be seen, or NaN.

        It is infinite if the target is seen at all the depths that were tried.
        """
        depth, rise = (
            self.by_depth.depth.to_numpy(),
            np.log(self.by_depth.rise.to_numpy() / SEEN + 1e-9),
        )
        if not (rise >= 0).any() or rise[-1] >= 0:
            return np.inf if rise[-1] >= 0 else np.nan
        n = np.flatnonzero(rise >= 0)[-1]
        return float(depth[n] + (depth[n + 1] - depth[n]) * rise[n] / (rise[n] - rise[n + 1]))

    @property
    def coarsest(self) -> float:
        """The widest spacing of the dipoles in m that still finds the target, or NaN."""
        return float(self.by_spacing.spacing[(self.by_spacing.rise >= SEEN).cummin()].max())


def design_survey(
    model: Model | PathLike | Mapping[str, Any],
    target: str,
    limits: CrewLimits | None = None,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Design:
    """Rank layouts by what an inversion of their data could tell of one body.

    Args:
        model: The expected geology and the line's stations, as a model, its keys or its file. It
            needs no source and no frequencies. Any source is judged as one of the layouts.
        target: The name of a body.
        limits: By default those of the [design] table.
        workers: As for `simulate`, like `executor` and `progress`.

    Returns:
        The `Design`, which `write_design` hands over and `rehearse` tests.
    """
    model, own, limits = job_of(model, target, limits)
    tried = candidates(model, own, limits)
    host = model.replace(bodies=[body for body in model.bodies if body.name != target])
    frequencies, layers = np.array(model.survey.frequencies), host_layers(host)
    pool, later = (workers, executor), len(_DEEPER) * len(frequencies)
    report, first = progress or (lambda *_: None), [0]

    def solving(done: int, total: int) -> None:
        first[0] = total + len(tried)
        report(done, first[0] + later)

    rough = (
        one.with_solver(tolerance=max(_TOLERANCE, one.solver.tolerance)) for one in (model, host)
    )
    sources = [
        of_unit_strength(one.source).replace(frequencies=None, stations=None) for one in tried
    ]
    found, normal = with_and_without(next(rough), next(rough), sources, *pool, solving)
    trials, rows = dict[str, Trial](), list[dict[str, Any]]()
    with one_thread():
        for n, one in enumerate(tried):
            trials[one.source.name] = trial = Trial(
                found, normal, one.source.name, one.components, layers
            )
            rows.append(
                _place_of(model, one.source)
                | {"direction": one.direction}
                | _judged(trial, limits, frequencies)
            )
            report(first[0] - len(tried) + n + 1, first[0] + later)
        for row in sorted(rows, key=lambda row: -row["rise"])[:_NARROWED]:
            for low, high in (cut for cut in _CUTS if len(frequencies) > 2 * sum(cut)):
                band = frequencies[low : len(frequencies) - high]
                rows.append(row | _judged(trials[row["source"]], limits, band))
    layouts = pd.DataFrame(rows).sort_values("rise", ascending=False, kind="stable")
    layouts = layouts.drop_duplicates(["source", "min_frequency", "max_frequency"]).reset_index(
        drop=True
    )
    layouts.insert(0, "rank", layouts.index + 1)
    best, by_name = layouts.iloc[0], {one.name: one for one in sources}
    if not best.raw:
        raise InputError(
            "design",
            "leaves no layout whose fields stand above the noise; see offsets, current and hours",
        )
    _warn_if_flagged(found, best.source)
    trial, band = (
        trials[best.source],
        frequencies[(frequencies >= best.min_frequency) & (frequencies <= best.max_frequency)],
    )
    chosen = trial.values.frequency.isin(band).to_numpy()
    source = with_strength(by_name[best.source], float(limits.at("current", band)[0]))
    design = Design(
        target,
        limits,
        model.replace(sources=[source], survey=model.survey.replace(frequencies=band)),
        layouts,
        by_name,
        trial.evidence(limits, chosen).rows,
        pd.Series(skin_depths(layers, frequencies), frequencies),
        pd.DataFrame(),
        pd.DataFrame(),
        {words: trial.evidence(other, chosen).rise for words, other in _remedies(limits).items()},
    )
    moved = _at_other_depths(design)
    results = run_models(
        list(moved.values()),
        *pool,
        progress=lambda done, total: report(
            first[0] + later * done // max(total, 1), first[0] + later
        ),
    )
    components, normal = tuple(best.components.split("+")), normal.sel(frequency=band)
    rises = [
        Trial(one, normal, best.source, components, layers).evidence(limits).rise for one in results
    ]
    by_depth = pd.DataFrame({"depth": [_depth_of(design)[0], *moved], "rise": [best.rise, *rises]})
    report(first[0] + later, first[0] + later)
    return dataclasses.replace(
        design,
        by_depth=by_depth.sort_values("depth", ignore_index=True),
        by_spacing=_by_spacing(design, trial, chosen),
    )


def job_of(
    model: Model | PathLike | Mapping[str, Any], target: str, limits: CrewLimits | None = None
) -> tuple[Model, tuple[Source, ...], CrewLimits]:
    """The model with its dipoles and frequencies settled, its own sources, and the limits."""
    path = "" if isinstance(model, Model | Mapping) else str(Path(model))
    keys = read_keys(path) if path else dict(model)  # type: ignore[arg-type]
    written, survey = keys.pop("design", {}), keys.get("survey")
    keys.pop("inversion", None)
    try:
        if not isinstance(written, Mapping):
            raise InputError("", "must be a table of keys")
        limits = limits or CrewLimits(**written)
    except InputError as error:
        raise InputError(
            f"{path}: " * bool(path) + f"design.{error.place}".rstrip("."), error.cause
        ) from None
    if not (has_own := bool(keys.get("source") or keys.get("sources"))):
        keys = {key: one for key, one in keys.items() if key != "source"} | {
            "sources": [PlaneWave()]
        }
    if isinstance(survey, Mapping):
        keys["survey"] = {"frequencies": _FREQUENCIES, **survey}
    model = build_model(keys, path or "model")
    if target not in (names := [body.name for body in model.bodies]):
        hint = suggestion(str(target), names[:30]) if names else "the model has none"
        raise InputError("target", f"no body is called '{target}'; {hint}")
    stations, y = model.survey.stations, np.unique(model.survey.stations.positions[1])
    if not _FEWEST_DIPOLES <= len(y) <= len(stations.positions[1]) <= MOST_STATIONS:
        raise InputError(
            "survey.stations",
            f"must be a line along y, of {_FEWEST_DIPOLES} to {MOST_STATIONS} dipoles",
        )
    if len(model.survey.frequencies) > MOST_FREQUENCIES:
        raise InputError("survey.frequencies", f"a design tries at most {MOST_FREQUENCIES}")
    if model.terrain:
        doubt("earth.terrain", "is too slow to design under, so its profile under the line is used")
    if not np.any(stations.length):
        stations = stations.replace(length=float(np.median(np.diff(y))), voltage=True)
    frequencies = limits.off_the_mains(model.survey.frequencies)
    own = model.sources * has_own
    survey = {"frequencies": frequencies, "stations": stations}
    return model.profile_at().replace(survey=survey, sources=[PlaneWave()]), own, limits


def _place_of(model: Model, source: Source) -> dict[str, Any]:
    if not isinstance(source, FiniteSource):
        return {"source": source.name, "side": ""}
    ends, stations = source.path[[0, -1]], np.transpose(model.survey.stations.positions)
    offset = np.linalg.norm(stations - ends.mean(axis=0), axis=1).min().round()
    place = dict(zip(("ax", "ay", "bx", "by"), ends.ravel(), strict=True))
    return {
        "source": source.name,
        "side": side_of(model, ends.mean(axis=0)),
        "offset": offset,
        **place,
    }


def _judged(trial: Trial, limits: CrewLimits, band: Array) -> dict[str, Any]:
    """A layout's row. Its band ends where most of its values are lost in the noise."""
    evidence = trial.evidence(limits, trial.values.frequency.isin(band).to_numpy())
    rows = evidence.rows.dropna(subset="left")
    band = np.unique(rows.frequency) if len(rows) else band
    return {
        "components": "+".join(trial.values.component.unique()),
        "min_frequency": band[0],
        "max_frequency": band[-1],
        "anomaly": np.abs(rows.found / rows.normal - 1).max(),
        "noise": evidence.rows.noise.median(),
        "raw": evidence.raw,
        "undistorted": evidence.undistorted,
        "rise": evidence.rise,
        "verdict": verdict_of(evidence.rise),
    }


def verdict_of(rise: float) -> str:
    """The forecast for a rise, in words."""
    if SEEN / MARGINAL <= rise < SEEN * MARGINAL:
        return "just seen" if rise >= SEEN else "nearly seen"
    return "seen" if rise >= SEEN else "not seen"


def _warn_if_flagged(found: xr.Dataset, name: str) -> None:
    if (own := found.sel(source=name)).flagged.any():
        warn(
            f"the best layout's fields may be off by {own.error.max().item():.1%}, and "
            "its forecast with them",
            AccuracyWarning,
        )


def _remedies(limits: CrewLimits) -> dict[str, CrewLimits]:
    quiet, careful = (
        {"hours": min(16 * limits.hours, 1e4)},
        {"error_floor": max(limits.error_floor / 2, 0.005)},
    )
    return {
        "four times the current or 16 times the hours": limits.replace(**quiet),
        "half the error floor": limits.replace(**careful),
        "both of these": limits.replace(**quiet, **careful),
    }


def _depth_of(design: Design) -> tuple[float, float]:
    """That of the target's top and of its middle, in m, near the line."""
    y = design.survey.survey.stations.positions[1]
    corners = np.vstack([body.polygon for body in design.bodies])
    depths = corners[:, 1] - design.survey.ground_z(np.clip(corners[:, 0], y.min(), y.max()))
    top = max(depths.min(), 0.0)
    return float(top), float(min((top + depths.max()) / 2, top + np.ptp(y) / 4))


def _at_other_depths(design: Design) -> dict[float, Model]:
    """The best layout with the target's top at each of some depths in m."""
    model, (top, middle) = design.survey, _depth_of(design)
    model = model.replace(sources=[design.sources[design.best.source]]).with_solver(
        tolerance=_TOLERANCE
    )
    # One that crops out moves by its own size.
    depths = top + max(top, middle / 2) * (_DEEPER - 1) if design.seen else top / _DEEPER
    moved = {}
    for depth in depths[np.abs(depths - top) > 1]:
        down = np.array([0, depth - top])
        bodies = [
            one.replace(polygon=one.polygon + down, holes=[hole + down for hole in one.holes])
            if one.name == design.target
            else one
            for one in model.bodies
        ]
        moved[float(depth)] = model.replace(bodies=bodies)
    return moved


def _by_spacing(design: Design, trial: Trial, chosen: Array) -> pd.DataFrame:
    """With every second dipole, every third and so on, in the same hours; the worse of two
    starts."""
    y, place = np.unique(trial.values.y, return_inverse=True)
    step, rows = float(np.median(np.diff(y))), []
    for every in (1, 2, 3, 4, 6, 8):
        if every == 1 or (
            len(y) >= every * _FEWEST_DIPOLES and every * step <= _COARSEST * _depth_of(design)[1]
        ):
            rises = [
                trial.evidence(design.limits, chosen & (place % every == n)).rise
                for n in {0, every // 2}
            ]
            rows.append({"spacing": every * step, "rise": min(rises)})
    return pd.DataFrame(rows)
