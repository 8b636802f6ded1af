"""Rebuild a scene from what a browser can draw: it has no screen labels and no log colour scale."""

import contextlib
import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from trame_vtk.modules.vtk import serializers
from trame_vtk.tools.vtksz2html import write_html

from .stage import LABELS


def write_page(plotter: pv.Plotter, path: Path) -> None:
    """Write a scene as one HTML file, with trame-vtk's viewer inside it.

    PyVista's own export starts a web server, which also tries to download files.
    """
    serializers.initialize_serializers()
    serializers.configure_serializer()
    context = serializers.SynchronizationContext()
    with contextlib.closing(_browser_copy(plotter)) as copy:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not within a jupyter")
            copy.show(auto_close=False, jupyter_backend="none")
        window, camera = copy.render_window, copy.camera
        scene = serializers.serialize(None, window, serializers.reference_id(window), context, 1)
        scene["extra"] = {
            "vtkRefId": serializers.reference_id(window),
            "centerOfRotation": camera.focal_point,
            "camera": serializers.reference_id(camera),
        }
        arrays = {
            entry["hash"]: entry | {"content": context.get_cached_data_array(entry["hash"], False)}
            for entry in serializers.extract_array_hash(scene)
        }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("index.json", json.dumps({"hashes": arrays, "scene": scene}))
    with path.open("w", encoding="utf-8") as page:
        write_html(packed.getvalue(), page)


def _browser_copy(plotter: pv.Plotter) -> pv.Plotter:
    """The active view, with labels as solid text and log-scaled values as their logarithms."""
    copy, camera = pv.Plotter(off_screen=True, window_size=plotter.window_size), plotter.camera
    copy.background_color = plotter.background_color
    titles = {bar.GetLookupTable(): title.strip() for title, bar in plotter.scalar_bars.items()}
    for name, actor in plotter.actors.items():
        if name.startswith(LABELS):
            copy.add_mesh(_solid_text(actor.mapper.dataset, camera), color="black", lighting=False)
        elif isinstance(actor, pv.Actor) and actor.visibility:
            _copy_actor(actor, titles.get(actor.mapper.lookup_table), copy)
    copy.camera_position = plotter.camera_position
    if camera.parallel_projection:
        distance = 1.1 * camera.parallel_scale / np.tan(np.radians(copy.camera.view_angle / 2))
        copy.camera.position = np.array(camera.focal_point) - distance * np.array(camera.direction)
    copy.reset_camera_clipping_range()
    return copy


def _copy_actor(actor: pv.Actor, title: str | None, plotter: pv.Plotter) -> None:
    mapper, table = actor.mapper, actor.mapper.lookup_table
    dataset, options = mapper.dataset.copy(), {}
    if mapper.scalar_visibility and mapper.array_name in dataset.array_names:
        name, limits = mapper.array_name, mapper.scalar_range
        if table.log_scale:
            dataset[name] = np.log10(np.clip(dataset[name], *limits))
            limits, title = np.log10(limits), title and f"log10 {title}"
        options = {"scalars": name, "cmap": table.cmap, "clim": limits, "nan_color": "lightgrey"}
        options |= {"show_scalar_bar": bool(title), "scalar_bar_args": {"title": title}}
    added = plotter.add_mesh(dataset, **(options or {"color": actor.prop.color}))
    added.prop, added.user_matrix = actor.prop.copy(), pv.array_from_vtkmatrix(actor.GetMatrix())


def _solid_text(labels: pv.PolyData, camera: Any) -> pv.PolyData:
    right = np.cross(camera.direction, camera.up)
    right /= np.linalg.norm(right)
    frame = np.array([right, np.cross(right, camera.direction), camera.direction])
    words = []
    for point, text in zip(labels.points, labels["labels"], strict=True):
        word = pv.Text3D(str(text), depth=0)
        word.points = point + 0.03 * camera.parallel_scale * word.points @ frame
        words.append(word)
    return pv.merge(words)
