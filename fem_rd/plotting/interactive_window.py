"""The PyVista window that `view` opens."""

import math
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyvista

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.io.result import Result, mesh_of
from fem_rd.io.vtk import in_three_axes
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import submesh
from fem_rd.mesh.topology import exterior
from fem_rd.plotting.framing import Framing, framing_of
from fem_rd.plotting.pyvista_data import geometry
from fem_rd.plotting.rasteriser import SIMPLICES
from fem_rd.plotting.result_data import evenly_spaced_frames, largest_until
from fem_rd.plotting.scales import COLOUR_MAP, Scale, scale_of
from fem_rd.plotting.time_labels import TimeLabels
from fem_rd.plotting.views import is_interval

_OPENGL_CHECK = """
import vtkmodules.vtkRenderingOpenGL2, vtkmodules.vtkRenderingUI
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
unseen = "EGL" in window.GetClassName() or "OSOpenGL" in window.GetClassName()
raise SystemExit(unseen or not window.SupportsOpenGL())
"""
_REMEDY = "Open report.html in a browser, or use `fem-rd plot`: neither needs OpenGL or a display here."
_FRAMED = 50  # frames from which the extent of a growing habitat is found
_KEY_HELP = "Left, Right: time    Up, Down: species    q: close"


def require_display() -> None:
    """Refuse if no OpenGL window can be opened. VTK would end the process, so another process tries first."""
    if sys.platform not in ("win32", "darwin") and not os.environ.get("DISPLAY"):
        raise ScenarioError("there is no display to open a window on", _REMEDY)
    try:
        failed = subprocess.run([sys.executable, "-P", "-c", _OPENGL_CHECK], capture_output=True, timeout=60).returncode
    except subprocess.TimeoutExpired:
        failed = 1
    if failed:
        raise ScenarioError("no OpenGL window can be opened on the display", _REMEDY)


class Window:
    """A field with a slider for time and, in a volume, one that cuts it open."""

    def __init__(self, result: Result, species: str) -> None:
        self._result, self._mesh = result, mesh_of(result)
        framing = framing_of(result, evenly_spaced_frames(result, _FRAMED)) or Framing.of(self._mesh)
        self._extent = pyvista.PolyData(in_three_axes(framing.outermost))
        self._species, self._frame = species, len(result.times) - 1
        self._outline: list[pyvista.Actor] = []
        self._cut = self._extent.bounds[5]
        self.plotter = plotter = pyvista.Plotter(title=result.summary["title"], notebook=False, off_screen=False)
        self._draw()
        # While the camera is placed, it is shown the whole habitat at its largest.
        extent = [plotter.add_mesh(self._extent)] if framing.moves or self._mesh.compartments else []
        if self._mesh.points.shape[1] < 3:
            plotter.view_xy()
            plotter.enable_parallel_projection()
            plotter.enable_image_style()
        else:
            plotter.view_isometric()
            plotter.add_axes()
            plotter.camera.zoom(0.8)
        plotter.remove_actor(extent, reset_camera=False)
        plotter.add_text(_KEY_HELP, position="upper_right", font_size=8)
        if self._mesh.dimension == 3:
            self._add_slider(self._cut_at, self._extent.bounds[4:], "cut at z", (0.07, 0.3), (0.07, 0.8))
        self._slider = None
        if len(result.times) > 1:
            ends = result.times[0], result.time
            self._slider = self._add_slider(self._go_to, ends, "time", (0.25, 0.08), (0.75, 0.08))
        for key, move in {"Left": (-1, 0), "Right": (1, 0), "Up": (0, -1), "Down": (0, 1)}.items():
            plotter.clear_events_for_key(key)
            plotter.add_key_event(key, partial(self._step, *move))

    def _add_slider(
        self, moved: Callable[[float], None], ends: Sequence[float], title: str, *place: tuple[float, float]
    ) -> Any:
        slider = self.plotter.add_slider_widget(
            moved,
            ends,
            value=ends[1],
            title=title,
            pointa=place[0],
            pointb=place[1],
            color="#4a5561",
            interaction_event="always",
            title_height=0.02,
            slider_width=0.025,
        )
        slider.GetRepresentation().ShowSliderLabelOff()  # it would name a time between two frames
        return slider

    def _go_to(self, time: float) -> None:
        if (nearest := int(abs(self._result.times - time).argmin())) != self._frame:
            self._frame = nearest
            self._draw()

    def _cut_at(self, z: float) -> None:
        self._cut = z
        self._draw()

    def _step(self, frames: int, species: int) -> None:
        names, times = self._result.species, self._result.times
        self._species = names[(names.index(self._species) + species) % len(names)]
        self._frame = min(max(self._frame + frames, 0), len(times) - 1)
        if self._slider:
            self._slider.GetRepresentation().SetValue(times[self._frame])
        self._draw()

    def _draw(self) -> None:
        name, time = self._species, self._result.times[self._frame]
        part = submesh(habitat := mesh_of(self._result, self._frame), name)
        values = self._result.frame(self._frame)[name][part.nodes]
        scale = scale_of(values, past_size=largest_until(self._result, name, time))
        # OpenGL has single precision, so it is given shares of the scale, and the bar is labelled to match.
        fractions = scale.fractions(values)
        caption = f"{name} {TimeLabels.of(self._result).when(time)}"
        body = self._body(part.mesh, fractions)
        if self._mesh.dimension == 3 and self._cut < body.bounds[5]:
            lowest = body.bounds[4] + 1e-3 * (body.bounds[5] - body.bounds[4])
            body = body.clip(normal="z", origin=(0, 0, max(self._cut, lowest)))
            caption += f", cut at z = {self._cut:.4g}"
        self.plotter.add_mesh(
            body,
            name="field",
            scalars="share",
            cmap=COLOUR_MAP,
            clim=(0, 1),
            lighting=self._mesh.points.shape[1] == 3,
            ambient=0.6,
            diffuse=0.4,
            show_scalar_bar=False,
            reset_camera=False,
            render=False,
        )
        self._label_bar(scale)
        self._draw_habitat(habitat)
        self.plotter.add_text(f"{caption}\n{scale.note}", name="caption", font_size=11)

    def _body(self, mesh: Mesh, fractions: Floats) -> pyvista.DataSet:
        """Cells with each node's place on the colour scale. Lines become tubes, and on an interval a graph."""
        if mesh.dimension > 1:
            body = geometry(mesh)
            body.point_data["share"] = fractions
            return body
        points, size = in_three_axes(mesh.points), self._extent.length
        if is_interval(mesh):
            points[:, 1] = fractions * size / 2
        if mesh.dimension == 0:
            dots = pyvista.PolyData(points)
            dots.point_data["share"] = fractions
            return dots.glyph(orient=False, scale=False, geom=pyvista.Sphere(radius=size / 80))
        pairs = np.vstack([block.nodes[:, SIMPLICES[block.name]].reshape(-1, 2) for block in mesh.cells])
        line = pyvista.PolyData(points, lines=np.insert(pairs, 0, 2, axis=1).ravel())
        line.point_data["share"] = fractions
        return line.tube(radius=size / (200 if self._mesh.dimension == 1 else 100), n_sides=8)

    def _draw_habitat(self, mesh: Mesh) -> None:
        """Its outline, round the compartment of the species."""
        self.plotter.remove_actor(self._outline, reset_camera=False, render=False)
        self._outline = []
        if self._species not in mesh.compartments or is_interval(mesh):
            return
        if mesh.dimension < 3 and (lines := exterior(mesh.cells) if mesh.dimension == 2 else mesh.cells):
            edge = geometry(Mesh(mesh.points, lines, {}))
            self._outline.append(self.plotter.add_mesh(edge, color="grey", reset_camera=False, render=False))
        if mesh.dimension > 1 and mesh.points.shape[1] == 3:
            self._outline.append(self.plotter.add_silhouette(geometry(mesh), color="grey", feature_angle=50))

    def _label_bar(self, scale: Scale) -> None:
        size, spread = max(abs(scale.low), abs(scale.high)), scale.high - scale.low
        digits = 3 + max(0, round(math.log10(size / spread)))
        colours = pyvista.LookupTable(cmap=COLOUR_MAP, scalar_range=(0, 1))
        colours.annotations = {s: f"{scale.low + s * spread:.{digits}g}" for s in (0, 0.25, 0.5, 0.75, 1)}
        if not self.plotter.scalar_bars:
            self._bar = self.plotter.add_scalar_bar(
                vertical=True, n_labels=0, position_x=0.92, position_y=0.2, height=0.6, width=0.04
            )
        self._bar.SetLookupTable(colours)
        self._bar.DrawAnnotationsOn()
