"""Write scenes to files, and find out first whether this machine can draw them."""

import functools
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, Unavailable
from ..files import PathLike, replacing

if TYPE_CHECKING:
    import pyvista as pv

_PROBE = """
import pyvista
plotter = pyvista.Plotter(off_screen={off_screen}, window_size=(32, 32))
plotter.add_mesh(pyvista.Sphere(), color="red")
plotter.show(interactive=False, auto_close=False)
assert plotter.screenshot().std() > 0
kind = plotter.render_window.GetClassName()
assert {off_screen} or not ("EGL" in kind or "OSOpenGL" in kind)
"""


@functools.cache
def can_render(window: bool = False) -> bool:
    """Whether OpenGL works here. VTK crashes when it does not, so another process tries."""
    command = [sys.executable, "-P", "-c", _PROBE.format(off_screen=not window)]
    try:
        return subprocess.run(command, capture_output=True, timeout=120).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def require_opengl() -> None:
    """Refuse, with advice, if no picture can be drawn."""
    if not can_render():
        raise Unavailable(
            "3D pictures need OpenGL. On Debian or Ubuntu: apt-get install libosmesa6 libegl1 "
            "libgl1-mesa-dri"
        )


def save_scene(plotter: "pv.Plotter", path: PathLike) -> None:
    """Write a scene as .png, .svg or .pdf, or as one .html file that needs no network.

    No window opens. In .svg and .pdf the texts are true text, over a picture of the surfaces.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf", ".html"):
        raise InputError(str(path), "must end in .png, .svg, .pdf or .html")
    require_opengl()
    if plotter._first_time and plotter.render_window is not None:
        plotter.off_screen = True
        plotter.render_window.SetOffScreenRendering(True)
    from pyvista import vtk_verbosity

    with replacing(path) as temporary, vtk_verbosity("error"):
        if suffix == ".png":
            plotter.screenshot(temporary)
        elif suffix != ".html":
            plotter.save_graphic(temporary, title="")
        else:
            from .web import write_page

            write_page(plotter, temporary)
