"""csamt-skfem view"""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import CsamtError, InputError
from ..files import replacing, write_bytes
from ..folders import named_file

_SCENES = ("block", "curtains", "bostick", "map", "fields", "slice", "streamlines", "mesh", "error")
_PICTURES, _DATA = (".png", ".svg", ".pdf", ".html"), (".vtu", ".vtm")


def view(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="What `run` wrote, or `invert` of a survey.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write .png, .svg, .pdf, .html, .vtu or .vtm instead of opening a window.",
        ),
    ] = None,
    scene: Annotated[str, typer.Option(help=f"One of {', '.join(_SCENES)}.")] = "block",
    quantity: Annotated[
        str | None,
        typer.Option(help="A column for curtains or a map; E, H, J or a component for fields."),
    ] = None,
    part: Annotated[str, typer.Option(help="total, primary or secondary.")] = "total",
    x: Annotated[
        list[float] | None, typer.Option(help="A section's x in m; repeat it for a fence.")
    ] = None,
    y: Annotated[float | None, typer.Option(help="The y in m of a slice along strike.")] = None,
    z: Annotated[float | None, typer.Option(help="The z in m of a level slice.")] = None,
    frequency: Annotated[
        float | None, typer.Option(help="In Hz; by default the survey's lowest.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(help="A source's name; by default the first.")
    ] = None,
    exaggeration: Annotated[float, typer.Option(help="Vertical exaggeration.")] = 1.0,
) -> None:
    """Show a run in 3D, in a window or as a file."""
    from ..io.results import load_result
    from ..view.export import can_render, require_opengl, save_scene
    from ..view.presets import Preset

    if scene not in _SCENES:
        raise InputError("--scene", f"must be one of {', '.join(_SCENES)}")
    if out is not None and out.suffix.lower() not in _PICTURES + _DATA:
        raise InputError("--out", "must end in .png, .svg, .pdf, .html, .vtu or .vtm")
    stored = directory / "result.nc" if directory.is_dir() else directory
    preset: Any
    if (directory / "survey.json").exists() and not stored.exists():
        preset, scene = _Fences(directory), "fences"
    else:
        preset = Preset(load_result(stored), scene, quantity, part, x, frequency, source, y=y, z=z)
    if out is not None and out.suffix.lower() in _DATA:
        _write_data(preset.datasets(), out)
    elif not can_render(window=out is None):
        fallback = (out or stored.with_name(scene)).with_suffix(".vtm")
        _write_data(preset.datasets(), fallback)
        print(f"Wrote {fallback} for ParaView.")
        require_opengl()
        raise CsamtError("no window can open here; give --out scene.png or --out scene.html")
    else:
        with contextlib.closing(preset.plot(exaggeration, interactive=out is None)) as plotter:
            if out is None:
                plotter.show(title="csamt-skfem")
                return
            with named_file(out):
                save_scene(plotter, out)
    print(f"Wrote {out}.")


class _Fences:
    """The scene of a survey, with the methods of a `Preset`."""

    def __init__(self, directory: Path) -> None:
        from ..surveys.result import load_survey

        self._survey = load_survey(directory)
        if not self._survey.on_the_map:
            raise InputError(str(directory), "has no line with positions on a map")

    def datasets(self) -> Any:
        import pyvista as pv

        from ..view.fences import fence_dataset

        return pv.MultiBlock({"sections": fence_dataset(self._survey.on_the_map)})

    def plot(self, exaggeration: float, interactive: bool) -> Any:
        from ..view.fences import plot_fences

        return plot_fences(self._survey.on_the_map, self._survey.ground, exaggeration=exaggeration)


def _write_data(blocks: Any, path: Path) -> None:
    with named_file(path), replacing(path) as temporary:
        if path.suffix.lower() == ".vtu":
            blocks[0].combine(merge_points=False).save(temporary)
            return
        # A .vtm file lists parts in a folder of the same name. It moves in after them.
        blocks.save(temporary)
        for part in temporary.with_suffix("").glob("*"):
            write_bytes(path.parent / part.relative_to(temporary.parent), part.read_bytes())
