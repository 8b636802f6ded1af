"""Invert the lines of a survey side by side, and then perhaps all together in 3D."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

import pandas as pd

from .. import folders
from ..data.job import frame_of, together, with_wires_on_map
from ..data.terrain import Profile, terrain_in
from ..errors import CsamtError, InputError, recorded_warnings, withheld_warnings
from ..files import PathLike, make_directory, write_bytes
from ..forward.execute import completed, worker_count
from ..inversion import Inversion, Settings, invert_from, invert_line
from ..inversion.prepare.plan import Start, keys_of, lacks_layers
from ..io.exports import SLICES
from ..io.lines import SurveyLine, find_lines
from ..io.read_data import read_data
from ..view.inversion_output import FILES, files_for, write_all
from .folder_names import folder_names
from .one_line import LINE_FILES, LineJob, in_its_own_frame, run_line
from .report import PICTURES, agreement, write_ground, write_together
from .result import GROUND, INDEX, LineResult, SurveyResult

_OWN_FILES = (INDEX, GROUND, "sections.html")
# Settings that belong to the volume, and not to the sections that it starts from.
_OF_THE_VOLUME = {"dimension", "norm", "cell_width", "slab_width", "max_iterations", "probes"}


def invert_survey(
    path: PathLike,
    out: PathLike,
    settings: Settings | None = None,
    *,
    known: Start | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    pictures: bool = True,
    explain: Callable[[str], None] | None = None,
    earlier: SurveyResult | None = None,
) -> SurveyResult:
    """Invert each line as `invert_line` does, into its own folder, and report on them together.

    A line that fails does not stop the others, and a second call does only what is left.

    Args:
        path: A table with a column `line`, any other file of several lines, or a folder of lines.
        out: The folder to write.
        settings: With `dimension` 3, a volume is then fitted to all lines, from their sections.
        known: Whatever is not to be guessed, for all lines: layers, a terrain model, or wires on
            the map.
        reading: The options of `read_soundings`.
        workers: As for `simulate`, like `executor`. Each takes a whole line.
        pictures: Whether to write the reports' pictures as files too.
        explain: Called with each finding in plain words.
        earlier: A survey from whose sections, and any volume, this one goes on.

    Returns:
        The `SurveyResult`, with a section for each line that did not fail.
    """
    say, out = explain or (lambda _: None), Path(out)
    settings, run = settings or Settings(), {"workers": workers, "executor": executor}
    with folders.job() as own:
        keys = keys_of(known or {}, "known")
        jobs, keys = _planned(Path(path), out, settings, keys, dict(reading or {}), pictures)
        for name in (s.name for s in earlier.sections) if earlier else ():
            if earlier and _runs(job := jobs.get(name, "")):
                jobs[name] = job._replace(earlier=earlier.inversion(name))
        names = _files(settings, keys, pictures)
        with folders.results_in(out, names, [*FILES, *_OWN_FILES, *PICTURES]):
            survey = _sections(jobs, Path(path), out, say, **run)
            ground = write_ground(survey.on_the_map, terrain_in(keys), out)
            survey = dataclasses.replace(survey, ground=ground)
            survey.write_index(out)
            for sentence in agreement(survey):
                say(sentence)
            solid = settings.dimension == 3
            page = "sections.html" if solid else "report.html"
            write_together(survey, out, page, pictures, not solid)
            if solid:
                data = {s.name: j.data for s in survey.on_the_map if _runs(j := jobs[s.name])}
                volume = _volume(
                    survey,
                    together(data),
                    settings,
                    keys,
                    out,
                    pictures,
                    say,
                    run,
                    earlier.volume if earlier else None,
                )
                survey = dataclasses.replace(survey, volume=volume)
    folders.current_job().unwritten += own.unwritten
    return survey


def _runs(job: LineJob | str) -> TypeGuard[LineJob]:
    return isinstance(job, LineJob)


def _planned(
    path: Path,
    out: Path,
    settings: Settings,
    keys: dict[str, Any],
    reading: dict[str, Any],
    pictures: bool,
) -> tuple[dict[str, LineJob | str], dict[str, Any]]:
    """Each line's job, or why it cannot be read; and the keys that serve all lines."""
    terrain, solid = terrain_in(keys), settings.dimension == 3
    lines = find_lines(path, reading, [out, *([Path(terrain.place)] if terrain else [])])
    flat = Settings(
        **{k: v for k, v in settings.given.items() if not (solid and k in _OF_THE_VOLUME)}
    )
    if len(lines) > 1:
        keys = dict(_for_any_line(keys))
        _refuse_what_is_of_one_line(flat)
    if terrain:
        folders.note_input(terrain.place)
    return dict(_jobs(lines, keys, flat, reading, pictures)), keys


def _files(settings: Settings, keys: Mapping[str, Any], pictures: bool) -> list[str]:
    """Those that a survey is to write beside its lines' folders."""
    names = [INDEX, GROUND, *PICTURES * pictures]
    if settings.dimension == 3:
        return [*names, "sections.html", *files_for(settings, pictures, lacks_layers(keys))]
    return [*names, "report.html", SLICES, "model.omf"]


def _sections(
    jobs: Mapping[str, LineJob | str],
    path: Path,
    out: Path,
    say: Callable[[str], None],
    workers: Any,
    executor: Any,
) -> SurveyResult:
    """Invert the lines. One that fails keeps no result of an earlier run."""
    places = {n: out / own for n, own in zip(jobs, folder_names(list(jobs)), strict=True)}
    count, ready = worker_count(workers), list(filter(_runs, jobs.values()))
    for job in ready:
        folders.Folder(places[job.name]).check(job.files)
    results = {n: LineResult(n, places[n].name, j) for n, j in jobs.items() if isinstance(j, str)}
    for result in results.values():
        say(f"line {result.name} failed: {result.error}")
    _need_one(bool(ready), results, path)
    make_directory(out)
    say(f"{len(ready)} line(s) to invert.")
    for result in _inverted(ready, places, count, executor):
        results[result.name] = result
        for warning in result.warnings:
            say(f"warning: line {result.name}: {warning}")
        say(
            f"line {result.name}"
            + (f" failed: {result.error}" if result.error else f": {result.verdict}")
        )
    survey = SurveyResult(tuple(results[name] for name in jobs), folder=out)
    _need_one(bool(survey.sections), results, path)
    for name in survey.failed:
        folders.remove_results(places[name], LINE_FILES)
    return survey


def _volume(
    survey: SurveyResult,
    data: pd.DataFrame,
    settings: Settings,
    keys: Mapping[str, Any],
    out: Path,
    pictures: bool,
    say: Callable[[str], None],
    run: Mapping[str, Any],
    earlier: Inversion | None,
) -> Inversion:
    inverted = (
        partial(invert_from, earlier)
        if earlier
        else partial(invert_line, sections=survey.on_the_map)
    )
    with recorded_warnings() as notes:
        volume = inverted(
            data,
            settings,
            known=keys,
            checkpoints=out / folders.CHECKPOINTS,
            progress=lambda iteration, rms: say(f"iteration {iteration}: RMS {rms:.3f}"),
            announce=lambda cost: say(str(cost)),
            explain=say,
            **run,
        )
        write_all(volume, out, notes, pictures, survey.on_the_map)
    return volume


def _need_one(any_left: bool, results: Mapping[str, LineResult], path: PathLike) -> None:
    if not any_left:
        first = next(iter(results.values()))
        raise InputError(str(path), f"no line could be inverted; {first.name}: {first.error}")


def _for_any_line(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """Each line has its own x and y, so nothing that is given in those suits them all."""
    earth, terrain = dict(keys.get("earth") or {}), terrain_in(keys)
    of_one_line = isinstance(terrain, Profile) or (
        terrain is None and len(earth.get("topography", ())) > 1
    )
    for name in ("body", "bodies", "mesh", *["earth.topography"] * of_one_line):
        if keys.get(name) or "." in name:
            raise InputError(
                name, "belongs to one line, and there are several; choose it with --line"
            )
    return with_wires_on_map(keys)


def _refuse_what_is_of_one_line(settings: Settings) -> None:
    """Holes on the map serve whichever lines they are near."""
    in_its_frame = {
        "borehole": [hole for hole in settings.boreholes if hole.y is not None],
        "region": [region for region in settings.regions if region.polygon],
        "fault": settings.faults,
        "probe": settings.probes,
    }
    for name in (name for name, given in in_its_frame.items() if given):
        raise InputError(
            name, "has the y of one line, and there are several; choose it with --line"
        )


def _jobs(
    lines: Sequence[SurveyLine],
    keys: Mapping[str, Any],
    settings: Settings,
    reading: dict[str, Any],
    pictures: bool,
) -> Iterator[tuple[str, LineJob | str]]:
    """Each line's name with its job, or with why it cannot be read."""
    crs = ""

    def read(line: SurveyLine, **more: Any) -> pd.DataFrame:
        options: dict[str, Any] = (
            reading | {"line": line.within, "both_modes": settings.both_modes} | more
        )
        return read_data(line.path, lines=[one.name for one in lines], **options)

    for line in lines:
        try:
            with withheld_warnings() as notes:
                data = read(line)
                # Lines in degrees may lie in two zones, and all go onto the map of the first.
                if (own := frame_of(data).crs) and own != (crs := crs or own):
                    data = read(line, crs=crs) if not reading.get("crs") else data
                known, data = in_its_own_frame(keys, data)
            yield line.name, LineJob(line.name, data, known, settings, tuple(notes), pictures)
        except CsamtError as error:
            yield line.name, str(error)


def _inverted(
    jobs: Sequence[LineJob], places: Mapping[str, Path], workers: int, executor: Any
) -> Iterator[LineResult]:
    """Those that an earlier run finished, and then the others as they finish, longest first."""
    left, own = [], folders.current_job()
    for job in sorted(jobs, key=lambda job: -len(job.data)):
        if job.is_done(places[job.name]):
            yield LineResult.read(job.name, places[job.name])
        else:
            left.append(job)
    if executor is None:
        each, inputs = max(1, workers // max(1, len(left))), frozenset(own.inputs)
        left = [job._replace(folder=places[job.name], workers=each, inputs=inputs) for job in left]
    for n, (error, unwritten, files) in completed(run_line, left, workers, executor):
        name, folder = left[n].name, places[left[n].name]
        own.unwritten += [f"{folder.name}/{one}" for one in unwritten]
        if files:
            with folders.results_in(folder, left[n].files, LINE_FILES):
                for path, content in files.items():
                    write_bytes(folder / path, content)
        yield LineResult(name, folder.name, error) if error else LineResult.read(name, folder)
