"""What every 3D scene shares: z down, axes in metres, a colour bar and a stated exaggeration."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pyvista as pv
from matplotlib import ticker

from ..errors import InputError
from ..model.model import Model
from .datasets import Bounds, ground_dataset, survey_dataset
from .rows import Style, limits
from .style import colour_map

# Names the hidden actors that keep the labels for export.
LABELS = "axis labels"
_WINDOW = (1400, 900)


class Look(TypedDict, total=False):
    """What every scene takes besides.

    Attributes:
        cmap: A Matplotlib colour map, or its name.
        labels: The titles of the three axes, in ASCII; an empty one keeps ours.
        camera: The azimuth from +x towards +y and the height over the horizon, in degrees, from
            which the scene is seen; or PyVista's (position, focus, up).
    """

    cmap: Any
    labels: Sequence[str]
    camera: Any


class Stage:
    """A Plotter to which datasets in true coordinates are added, stretched by `exaggeration`."""

    def __init__(
        self, plotter: pv.Plotter | None, exaggeration: float, look: Look | None = None
    ) -> None:
        self._look = _checked(look or {})
        if not 0.01 <= exaggeration <= 100:
            raise InputError("exaggeration", "must be from 0.01 to 100")
        if plotter is None:
            # Without a screen, VTK complains before it falls back on drawing off screen.
            with pv.vtk_verbosity("error"):
                plotter = pv.Plotter(window_size=list(_WINDOW))
        self.plotter = plotter
        self._stretch = np.array([1.0, 1.0, exaggeration])
        self._log_bar: tuple[str, tuple[float, float]] | None = None
        self._camera_is_free = not self.plotter.renderer.camera_set

    def stretched(self, dataset: Any) -> Any:
        """A copy with its points where they are drawn."""
        copy = dataset.copy()
        copy.points = copy.points * self._stretch
        return copy

    def add(self, dataset: Any, **options: Any) -> Any:
        """Draw a dataset."""
        return self.plotter.add_mesh(self.stretched(dataset), **options)

    def add_faded(self, dataset: Any, opacity: Any, colouring: dict[str, Any]) -> None:
        """Draw cells that each have an `opacity`, to the nearest tenth.

        Given an array of opacities, PyVista would ignore the colours' logarithmic scale.
        """
        tenths = np.maximum(np.round(10 * np.asarray(opacity)), 1)
        for level in np.unique(tenths):
            cells = dataset.extract_cells(tenths == level)
            self.add(cells, opacity=level / 10, lighting=False, **colouring)

    def add_hatching(self, surface: Any) -> None:
        """Slanting lines over those cells of a surface that are marked `unexplained`."""
        if "unexplained" in surface.cell_data and surface["unexplained"].any():
            marked = self.stretched(surface.extract_cells(surface["unexplained"] > 0))
            marked["slant"], gap = marked.points @ [0.3, 0.6, 1], surface.length / 60
            low, high = marked.get_data_range("slant")
            lines = marked.contour(np.arange(low, high, gap), "slant")
            if lines.n_points:
                self.plotter.add_mesh(lines.tube(radius=gap / 25), color="black")

    def colouring(
        self, name: str, style: Style, values: Any, clim: tuple[float, float] | None
    ) -> dict[str, Any]:
        """Options that colour by an array, and draw its colour bar once."""
        if clim is not None and not (
            np.shape(clim) == (2,) and (0 if style.log else -np.inf) < clim[0] < clim[1]
        ):
            raise InputError("clim", "must be (least, greatest)" + ", both positive" * style.log)
        clim = clim or limits(values, style.log)
        # VTK's built-in font has no Greek or superscripts.
        title = (
            style.label.replace("·", " ").replace("φ", "-phi").replace("²", "2").replace("|", "")
        )
        title = title.replace("ρa", "Apparent resistivity")
        bar = {"title": title + "\n", "fmt": "%.4g", "n_labels": 5, "color": "black"}
        bar |= {
            "position_x": 0.25,
            "position_y": 0.02,
            "width": 0.5,
            "height": 0.09,
            "title_font_size": 20,
            "label_font_size": 18,
        }
        self._log_bar = (title + "\n", clim) if style.log else None
        return {
            "scalars": name,
            "cmap": self._look.get("cmap") or style.colours,
            "clim": clim,
            "log_scale": style.log,
            "nan_color": "lightgrey",
            "scalar_bar_args": bar,
        }

    def add_contours(self, model: Model, bounds: Bounds) -> None:
        """Lines of equal height on a terrain, by which a still picture shows its shape."""
        ground = ground_dataset(model, bounds)
        if (lines := ground.contour(14, "elevation")).n_points:
            self.add(lines, color="dimgrey", line_width=1)

    def add_survey(self, model: Model, bounds: Bounds) -> None:
        """Draw the wires in red and the stations as black cones standing on the ground."""
        survey, size = (
            survey_dataset(model, bounds),
            max(bounds[1] - bounds[0], bounds[3] - bounds[2]),
        )
        low, high = np.reshape(bounds, (3, 2)).T[:, :2]

        def shown(dataset: Any) -> Any:
            return np.all((dataset.points[:, :2] >= low) & (dataset.points[:, :2] <= high), axis=1)

        for wire in survey["sources"]:
            if shown(wire).any():
                self.plotter.add_mesh(self.stretched(wire).tube(radius=size / 300), color="red")
        stations = survey["stations"].points[shown(survey["stations"])]
        if len(stations):
            cone = pv.Cone(
                center=(0, 0, -size / 140),
                direction=(0, 0, 1),
                height=size / 70,
                radius=size / 300,
                resolution=12,
            )
            self.plotter.add_mesh(
                self.stretched(pv.PolyData(stations)).glyph(geom=cone, orient=False, scale=False),
                color="black",
            )

    def finish(
        self,
        bounds: Any,
        vertical: tuple[str, Any, Any] | None = None,
        eye: tuple[float, float, float] = (-1, 0.55, -0.55),
        names: tuple[str, str] = ("x", "y"),
        origin: Any = (0, 0),
    ) -> pv.Plotter:
        """Add the axes and aim the camera. `vertical` is another title, with tick z and labels.

        The level axes have these `names`, and their labels count from an `origin` in m.
        """
        box = np.reshape(np.array(bounds, float), (3, 2))
        size = np.ptp(box * self._stretch[:, None], axis=1).max()
        # The axes run along the three edges that the camera sees in front.
        camera: Any = self._look.get("camera")
        if np.shape(camera) == (2,):
            turn, height = np.radians([camera[0], np.clip(camera[1], -89, 89)])
            eye = np.cos(turn), np.sin(turn), -np.tan(height)
        mirror = np.array([-1 if eye[0] > 0 else 1, -1 if eye[1] < 0 else 1, 1])
        seen = np.where(mirror[:, None] > 0, box, box[:, ::-1])
        anchors = seen[[[0, 1, 2]] * 3, [[0, 1, 1], [0, 0, 1], [0, 0, 0]]]
        outwards = np.array([[0, 1, 0.6], [-0.6, 0, 1], [-0.4, -1, 0]]) * mirror * size
        lines: list[Any] = []
        places, labels = [], []
        for axis in np.flatnonzero(np.ptp(box, axis=1) > 1e-9 * size):
            length = np.ptp(box[axis]) * self._stretch[axis]
            ticks = np.asarray(
                ticker.MaxNLocator(
                    int(np.clip(9 * length / size, 2, 6)), steps=[1, 2, 5, 10]
                ).tick_values(*box[axis] + (zero := (*origin, 0)[axis]))
            )
            ticks = ticks - zero
            ticks = ticks[(ticks >= box[axis, 0]) & (ticks <= box[axis, 1])]
            title, texts = f"{(*names, 'z')[axis]} (m)", [f"{t + zero:.10g}" for t in ticks]
            if axis == 2 and vertical:
                title, ticks, texts = vertical
            elif axis == 2 and self._stretch[2] != 1:
                title += f"\n{self._stretch[2]:g}x vertical\nexaggeration"
            title = self._look.get("labels", ("",) * 3)[int(axis)] or title
            points = np.tile(anchors[axis], (len(ticks) + 3, 1))
            points[:, axis] = [*ticks, box[axis].mean(), *box[axis]]
            points *= self._stretch
            lines += [points[-2:], *([p, p + 0.008 * outwards[axis]] for p in points[:-3])]
            places += [
                *(points[:-3] + 0.035 * outwards[axis]),
                points[-3] + (0.15 if axis == 2 else 0.09) * outwards[axis],
            ]
            labels += [*texts, title]
        if lines:
            self.plotter.add_mesh(
                pv.line_segments_from_points(np.vstack(lines)), color="black", line_width=1.5
            )
            self.add_labels(np.array(places), labels)
        self._round_colour_bar()
        if np.shape(camera) == (3, 3):
            self.plotter.camera_position = camera
        elif self._camera_is_free or camera is not None:
            self.plotter.view_vector(eye, viewup=(0, 0, -1))
            self.plotter.enable_parallel_projection()
            self._fit(
                np.vstack(
                    [
                        np.array(np.meshgrid(*(box * self._stretch[:, None]))).reshape(3, -1).T,
                        *places,
                    ]
                ),
                np.array(eye),
            )
        return self.plotter

    def _round_colour_bar(self) -> None:
        if self._log_bar:
            title, (low, high) = self._log_bar
            ticks = (
                ticker.MaxNLocator(4)
                if high < 4 * low
                else ticker.LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,))
            )
            values = np.asarray(ticks.tick_values(low, high))
            bar = self.plotter.scalar_bars[title]
            bar.SetCustomLabels(
                pv.convert_array(values[(values >= low) & (values <= high)], deep=True)
            )
            bar.SetUseCustomLabels(True)

    def add_labels(self, places: Any, labels: list[str]) -> None:
        """Write ASCII texts at places (n, 3) that are stretched already."""
        names = pv.PolyData(places)
        names["labels"] = labels
        name = f"{LABELS} {len(self.plotter.actors)}"
        self.plotter.add_mesh(names, name=name, color="black").visibility = False
        self.plotter.add_point_labels(
            names,
            "labels",
            font_size=18,
            text_color="black",
            bold=False,
            shape=None,
            show_points=False,
            always_visible=True,
            justification_horizontal="center",
            justification_vertical="center",
        )

    def _fit(self, points: Any, eye: Any) -> None:
        """Fill the window with `points`, but for a strip at the bottom for the colour bar."""
        right = np.cross(eye, [0, 0, 1]) / np.hypot(*eye[:2])
        up = np.cross(eye, right) / np.linalg.norm(eye)
        up *= -np.sign(up[2])
        across, height = points @ right, points @ up
        viewport = self.plotter.renderer.GetViewport()
        aspect = np.divide(*(np.subtract(viewport[2:], viewport[:2]) * self.plotter.window_size))
        camera = self.plotter.camera
        camera.parallel_scale = max(np.ptp(height) / 1.55, np.ptp(across) / 1.8 / aspect)
        middle = points.mean(axis=0)
        focus = middle + right * (across.min() + np.ptp(across) / 2 - middle @ right)
        focus += up * (
            height.min() + np.ptp(height) / 2 - middle @ up - 0.12 * camera.parallel_scale
        )
        camera.focal_point, camera.position = focus, focus + 4 * np.ptp(points, axis=0).max() * eye
        self.plotter.reset_camera_clipping_range()


def _checked(look: Look) -> Look:
    for key in look.keys() - Look.__annotations__.keys():
        raise TypeError(f"a scene has no option '{key}'")
    labels, camera = look.get("labels", ("",) * 3), look.get("camera")
    if isinstance(labels, str) or len(labels) != 3 or not all(str(one).isascii() for one in labels):
        raise InputError("labels", "must be three texts in ASCII, which is all that VTK's font has")
    if camera is not None and np.shape(camera) not in ((2,), (3, 3)):
        raise InputError("camera", "must be (azimuth, height) in degrees, or (position, focus, up)")
    return look | {"cmap": colour_map(look["cmap"])} if isinstance(look.get("cmap"), str) else look
