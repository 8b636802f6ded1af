"""csamt-skfem invert"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import CsamtError, InputError, recorded_warnings
from ..files import make_directory
from ..folders import CHECKPOINTS, results_in
from .common import NoPlots, Out, Scheduler, Waves, Workers, cluster, say
from .reading import DATA_HELP, Reading, reads_data

_MODELS = (".toml", ".resistivity")
_COLLAR = (("y",), ("easting", "northing"))


def _switch(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", help=text)


@reads_data
def invert(
    model_file: Annotated[
        Path,
        typer.Argument(
            metavar="[MODEL.toml]",
            help="The start, or a MARE2DEM .resistivity; it may be left out.",
        ),
    ],
    data: Annotated[Path | None, typer.Argument(metavar="DATA", help=DATA_HELP)] = None,
    *,
    out: Out,
    reading: Reading,
    start: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.toml", help="With no model: what is known, and not guessed."),
    ] = None,
    earlier_folder: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FOLDER", help="Go on from this inversion, with its settings."
        ),
    ] = None,
    error_floor: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Least error; with a model, 0.03 for soundings."),
    ] = None,
    forward: Annotated[
        str | None, typer.Option(help="true (the default), plane-wave or correction.")
    ] = None,
    min_frequency: Annotated[
        float | None, typer.Option(help="Leave out data below this, in Hz.")
    ] = None,
    max_frequency: Annotated[
        float | None, typer.Option(help="Leave out data above this, in Hz.")
    ] = None,
    phase_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Leave out phases outside this, in degrees."),
    ] = None,
    static_shifts: Annotated[
        bool, _switch("static-shifts", "Solve for a factor per station.")
    ] = False,
    no_static_shifts: Annotated[bool, _switch("no-static-shifts", "Solve for none.")] = False,
    no_mixing: Annotated[
        bool, _switch("no-mixing", "Let no E from across the line into a dipole.")
    ] = False,
    calm: Annotated[
        float | None,
        typer.Option(help="The cost of contacts; by default dipoles that are left out choose it."),
    ] = None,
    max_iterations: Annotated[
        int | None, typer.Option(help="20 by default; 0 only scores the starting model.")
    ] = None,
    fit: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="What to fit, such as e, impedance or e,hz."),
    ] = None,
    dimension: Annotated[
        int | None,
        typer.Option(help="1 for layers under each station, 2 for a section, 3 for a volume."),
    ] = None,
    norm: Annotated[
        str | None, typer.Option(help="smooth (the default), blocky or compact.")
    ] = None,
    robust: Annotated[bool, _switch("robust", "Give outliers little weight.")] = False,
    no_robust: Annotated[bool, _switch("no-robust", "Give outliers their full weight.")] = False,
    judge: Annotated[bool, _switch("judge", "Take errors from the data's own scatter.")] = False,
    no_judge: Annotated[bool, _switch("no-judge", "Take the data and errors as stated.")] = False,
    no_refine_wire: Annotated[
        bool, _switch("no-refine-wire", "Keep a guessed wire where the layers put it.")
    ] = False,
    borehole: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE[@Y]", help="A LAS log or a table of logs; it may be repeated."),
    ] = None,
    probe: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Polygons of y and z: could such a body be missed?"),
    ] = None,
    anisotropy: Annotated[
        str | None, typer.Option(help="Solve for it: tiz, tix, tiy or triaxial.")
    ] = None,
    chargeability: Annotated[bool, _switch("chargeability", "Solve for it too.")] = False,
    no_band: Annotated[bool, _switch("no-band", "Give the cells no 90 % band.")] = False,
    no_targets: Annotated[bool, _switch("no-targets", "Find and test no targets.")] = False,
    displacement_currents: Waves = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_plots: NoPlots = False,
) -> None:
    """Fit a section or a volume to data, and write report.html. An interrupted run resumes.

    With DATA alone, it judges the data, finds the source and the start, and solves for static
    shifts, and says what it found. Several lines, in a table or a folder, each get a section.
    With a MODEL it starts from that, and guesses nothing.
    Options override the model file's [inversion] table.
    """
    alone = data is None
    if alone and model_file.suffix.lower() in _MODELS:
        raise InputError(str(model_file), "is a model; give the data after it")
    if start and not alone:
        raise InputError("--start", "is for data with no model, and a model is given")
    from .. import inversion
    from ..inversion.prepare.plan import lacks_layers
    from ..io.project_cells import without_constraints
    from ..io.read_data import read_data

    options = {
        "error_floor": error_floor,
        "forward": forward,
        "min_frequency": min_frequency,
        "max_frequency": max_frequency,
        "phase_range": phase_range,
        "max_iterations": max_iterations,
        "fit": fit,
        "dimension": dimension,
        "norm": norm,
        "displacement_currents": displacement_currents,
        "static_shifts": _either("static-shifts", static_shifts, no_static_shifts),
        "mixing": _either("mixing", False, no_mixing),
        "calm": calm,
        "robust": _either("robust", robust, no_robust),
        "judge": _either("judge", judge, no_judge),
        "refine_wire": _either("refine-wire", False, no_refine_wire),
        "anisotropy": anisotropy,
        "chargeability": chargeability or None,
        "band": _either("band", False, no_band),
        "targets": _either("targets", False, no_targets),
    }
    model, data = (start, model_file) if data is None else (model_file, data)
    with recorded_warnings() as notes:
        keys, written, cells = (
            _start(model, reading["encoding"], alone) if model else ({}, {}, None)
        )
        earlier = _earlier(earlier_folder, out) if earlier_folder else None
        written = _asked(earlier) | written
        if cells is not None and (dimension == 3 or forward == "correction"):
            written, cells = without_constraints(written, cells, model)
        settings = inversion.Settings(
            **(written | {k: v for k, v in options.items() if v is not None})
        )
        settings = _with_geology(settings, borehole or [], probe, reading["encoding"])
        alike = earlier is None or not isinstance(earlier, inversion.Inversion)
        if alone and cells is None and alike and _is_a_survey(data, reading):
            _invert_survey(
                data, out, settings, keys, reading, workers, scheduler, not no_plots, earlier
            )
            return
        if earlier and alike:
            raise InputError(
                "--from", "is a survey, and the data are one line; give that line's folder"
            )
        table = read_data(data, **reading, both_modes=settings.both_modes)
        from ..view.inversion_output import FILES, files_for, write_all

        with results_in(out, files_for(settings, not no_plots, lacks_layers(keys)), FILES):
            make_directory(out)
            with cluster(scheduler) as client:
                run: dict[str, Any] = {
                    "workers": workers,
                    "executor": client,
                    "checkpoints": out / CHECKPOINTS,
                    "progress": lambda iteration, rms: say(f"iteration {iteration}: RMS {rms:.3f}"),
                    "explain": say,
                    "announce": lambda cost: say(str(cost)),
                }
                if earlier:
                    found = inversion.invert_from(earlier, table, settings, known=keys, **run)
                elif alone:
                    found = inversion.invert_line(table, settings, known=keys, cells=cells, **run)
                else:
                    found = inversion.invert(keys, table, settings, cells=cells, **run)
            for step in ("fit", "holes", "targets", "probes"):
                for sentence in found.steps.get(step, ()):
                    say(sentence)
            write_all(found, out, notes, pictures=not no_plots)
    print(f"{found.verdict}. Wrote {out}.")


def _earlier(folder: Path, out: Path) -> Any:
    from ..desk.reopen import load_inversion

    if out.exists() and folder.exists() and out.samefile(folder):
        raise InputError("--out", "is the folder of --from, which would be lost; give another")
    return load_inversion(folder)


def _asked(earlier: Any) -> dict[str, Any]:
    """The settings that an earlier inversion or survey was given."""
    if hasattr(earlier, "lines"):
        earlier = earlier.volume or earlier.inversion(earlier.sections[0].name)
    return dict(earlier.asked.given) if earlier else {}


def _with_geology(settings: Any, holes: list[str], probe: Path | None, encoding: str | None) -> Any:
    """The settings with more boreholes, each FILE, FILE@Y or FILE@EASTING,NORTHING, and probes."""
    from ..io.geology import read_boreholes, read_probes

    for hole in holes:
        name, keys = hole, {}
        if "@" in hole and not Path(hole).exists():
            name, _, place = hole.rpartition("@")
            try:
                numbers = list(map(float, place.split(",")))
                keys = dict(zip(_COLLAR[len(numbers) > 1], numbers, strict=True))
            except ValueError:
                raise InputError("--borehole", "takes FILE@Y or FILE@EASTING,NORTHING") from None
        more = read_boreholes(name, encoding=encoding, curve=None, **keys)
        settings = settings.replace(boreholes=tuple(dict.fromkeys((*settings.boreholes, *more))))
    if probe:
        settings = settings.replace(
            probes=(*settings.probes, *read_probes(probe, encoding=encoding))
        )
    return settings


def _is_a_survey(data: Path, reading: Reading) -> bool:
    """Several lines, or a folder that holds lines."""
    from ..io.lines import find_lines

    lines = find_lines(data, reading)
    return len(lines) > 1 or lines[0].path != data


def _invert_survey(
    data: Path,
    out: Path,
    settings: Any,
    known: dict[str, Any],
    reading: Reading,
    workers: int | None,
    scheduler: str | None,
    pictures: bool,
    earlier: Any,
) -> None:
    from ..surveys.driver import invert_survey

    with cluster(scheduler) as client:
        options: dict[str, Any] = {"workers": workers, "executor": client, "pictures": pictures}
        survey = invert_survey(
            data,
            out,
            settings,
            known=known,
            reading=reading,
            explain=say,
            earlier=earlier,
            **options,
        )
    volume = f" The volume has {survey.volume.verdict}." if survey.volume else ""
    print(
        f"{len(survey.sections)} of {len(survey.lines)} lines have a section.{volume} Wrote {out}."
    )
    if survey.failed:
        raise CsamtError(f"no section for line(s) {', '.join(survey.failed)}")


def _either(name: str, on: bool, off: bool) -> bool | None:
    """A setting from its two switches, or None if neither is given."""
    if on and off:
        raise InputError(f"--no-{name}", f"contradicts --{name}")
    return on if on or off else None


def _start(
    path: Path, encoding: str | None, partial: bool
) -> tuple[dict[str, Any], dict[str, Any], Any]:
    """The keys of the starting model, those of the inversion, and any cells of its own.

    A `partial` model may lack its layers.
    """
    from ..data.stated import doubt
    from ..data.survey import check_keys
    from ..inversion.prepare.plan import with_any_earth
    from ..io.formats.project import is_project, read_project
    from ..io.geology import with_holes_read
    from ..io.model_file import read_keys
    from ..io.project_cells import inversion_of

    if is_project(path):
        project = read_project(path, encoding)
        if not project.free:
            doubt(path, "has no free region, so it is only the start, and the cells are ours")
            return project.keys, project.inversion, None
        return project.keys, *inversion_of(project, encoding)
    keys = read_keys(path, encoding)
    keys.pop("design", None)
    if not isinstance(written := keys.pop("inversion", {}), dict):
        raise InputError(f"{path}: inversion", "must be a table of keys")
    try:
        check_keys(with_any_earth(keys) if partial else keys)
    except InputError as error:
        raise error.within(path) from None
    return keys, with_holes_read(written, path.parent, encoding), None
