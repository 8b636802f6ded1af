"""Invert the lines of a survey side by side, and then perhaps all together in 3D."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.job import frame_of, together, with_wires_on_map
from ..data.terrain import Profile, terrain_in
from ..errors import CsamtError, InputError, recorded_warnings, withheld_warnings
from ..files import PathLike, make_directory, replacing
from ..forward.execute import completed, worker_count
from ..inversion import Settings, invert_line
from ..inversion.prepare.plan import Start, keys_of
from ..io.read_data import read_data
from ..view.inversion_output import write_all
from .lines import SurveyLine, find_lines, folder_names
from .one_line import LineJob, in_its_own_frame, run_line
from .report import agreement, write_ground, write_together
from .result import LineResult, SurveyResult, stored_ground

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
    """
    settings, reading, say = (
        settings or Settings(),
        dict(reading or {}),
        explain or (lambda _: None),
    )
    keys, solid = keys_of(known or {}, "known"), settings.dimension == 3
    terrain = terrain_in(keys)
    lines = find_lines(
        Path(path), reading, [Path(out), *([Path(terrain.place)] if terrain else [])]
    )
    keys, count = dict(_for_any_line(keys)) if len(lines) > 1 else keys, worker_count(workers)
    flat = Settings(
        **{k: v for k, v in settings.given.items() if not (solid and k in _OF_THE_VOLUME)}
    )
    if len(lines) > 1:
        _refuse_what_is_of_one_line(flat)
    folders = dict(zip(names := [line.name for line in lines], folder_names(names), strict=True))
    jobs, results = [], {}
    for name, job in _jobs(lines, keys, flat, reading, pictures):
        if isinstance(job, LineJob):
            jobs.append(job)
        else:
            results[name] = LineResult(name, folders[name], job)
            say(f"line {name} failed: {job}")
    _need_one(bool(jobs), results, path)
    out = make_directory(out)
    say(f"{len(jobs)} line(s) to invert.")
    for result in _inverted(jobs, {n: out / f for n, f in folders.items()}, count, executor):
        results[result.name] = result
        for warning in result.warnings:
            say(f"warning: line {result.name}: {warning}")
        say(
            f"line {result.name}"
            + (f" failed: {result.error}" if result.error else f": {result.verdict}")
        )
    survey = SurveyResult(tuple(results[name] for name in names))
    _need_one(bool(survey.sections), results, path)
    write_ground(survey.on_the_map, terrain, out)
    survey = dataclasses.replace(survey, ground=stored_ground(out))
    survey.write_index(out)
    for sentence in agreement(survey):
        say(sentence)
    write_together(survey, out, "sections.html" if solid else "report.html", pictures, not solid)
    if not solid:
        return survey
    placed = {section.name for section in survey.on_the_map}
    with recorded_warnings() as notes:
        volume = invert_line(
            together({job.name: job.data for job in jobs if job.name in placed}),
            settings,
            known=keys,
            sections=survey.on_the_map,
            workers=workers,
            executor=executor,
            checkpoints=out / "checkpoints",
            progress=lambda iteration, rms: say(f"iteration {iteration}: RMS {rms:.3f}"),
            announce=lambda cost: say(str(cost)),
            explain=say,
        )
        write_all(volume, out, notes, [Path(path)], pictures, survey.on_the_map)
    return dataclasses.replace(survey, volume=volume)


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
        return read_data(line.path, **options)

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
    jobs: Sequence[LineJob], folders: Mapping[str, Path], workers: int, executor: Any
) -> Iterator[LineResult]:
    """Those that an earlier run finished, and then the others as they finish, longest first."""
    left = []
    for job in sorted(jobs, key=lambda job: -len(job.data)):
        if job.is_done(folders[job.name]):
            yield LineResult.read(job.name, folders[job.name])
        else:
            left.append(job)
    if executor is None:
        each = max(1, workers // max(1, len(left)))
        left = [job._replace(folder=folders[job.name], workers=each) for job in left]
    for n, (error, files) in completed(run_line, left, workers, executor):
        name, folder = left[n].name, folders[left[n].name]
        for own, content in files.items():
            with replacing(folder / own) as temporary:
                temporary.write_bytes(content)
        yield LineResult(name, folder.name, error) if error else LineResult.read(name, folder)
