"""A species through time, as MP4 or GIF."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from fem_rd.errors import ScenarioError
from fem_rd.io.result import Result, mesh_of
from fem_rd.plotting.fields import draw_field, escape_dollars, slot_size
from fem_rd.plotting.framing import framing_of
from fem_rd.plotting.map_axes import draw_places
from fem_rd.plotting.map_layers import marked_places
from fem_rd.plotting.result_data import largest_until
from fem_rd.plotting.result_figures import empty_figure
from fem_rd.plotting.scales import extremes
from fem_rd.plotting.time_labels import TimeLabels

_DPI = 150
_SECONDS, _SLOWEST, _FASTEST = 8, 4, 25  # a movie's aim, within these frames a second
_ENCODINGS = {
    # Players want 4:2:0 colour, which needs an even width and height.
    "mp4": "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -crf 18 -movflags +faststart",
    "gif": "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none",
}


def encode_movie(
    result: Result, species: str, frames: Sequence[int], *, kind: str, limits: tuple[float, float] | None
) -> bytes:
    """The content of an "mp4" or "gif" file. It has one colour scale throughout, so that growth looks like growth."""
    pictures = _rendered_frames(result, species, frames, limits)
    first = next(pictures)
    rate = np.clip(len(frames) // _SECONDS, _SLOWEST, _FASTEST)
    source = f"-v error -f rawvideo -pix_fmt rgba -s {first.shape[1]}x{first.shape[0]} -r {rate} -i -"
    with tempfile.TemporaryDirectory() as scratch:
        path, log = Path(scratch, f"movie.{kind}"), Path(scratch, "log")
        with log.open("wb") as errors:
            encoder = _start_ffmpeg([*source.split(), *_ENCODINGS[kind].split(), str(path)], errors.fileno())
        with suppress(OSError), encoder:  # a broken pipe, or EINVAL on Windows: its exit status tells of an early end
            assert encoder.stdin
            encoder.stdin.write(first.data)
            for picture in pictures:
                encoder.stdin.write(picture.data)
        if encoder.wait():
            raise _ffmpeg_error(log.read_text("utf-8", "replace").strip()[-300:])
        return path.read_bytes()


def _start_ffmpeg(arguments: Sequence[str], errors: int) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen([imageio_ffmpeg.get_ffmpeg_exe(), *arguments], stdin=subprocess.PIPE, stderr=errors)
    except (OSError, RuntimeError) as error:
        raise _ffmpeg_error(str(error)) from None


def _ffmpeg_error(reason: str) -> ScenarioError:
    remedy = "Install ffmpeg, and give its path in the environment variable IMAGEIO_FFMPEG_EXE."
    return ScenarioError(f"ffmpeg could not make the movie ({reason})", remedy)


def _rendered_frames(
    result: Result, species: str, frames: Sequence[int], limits: tuple[float, float] | None
) -> Iterator[np.ndarray]:
    """Each frame as RGBA, (rows, columns, 4). An array lasts only until the next is asked for."""
    mesh, labels, framing = mesh_of(result), TimeLabels.of(result), framing_of(result, frames)
    ranges = np.array([extremes(result.frame(index)[species]) for index in frames])
    figure, (slot,) = empty_figure(result, 1, slot_size(mesh, species, framing))
    figure.set_dpi(_DPI)
    # A field that spans all the frames gives the scale its ends, pointed where any frame passes them.
    spanning = np.linspace(*extremes(ranges), len(mesh.points))
    drawing = draw_field(figure, slot, mesh, spanning, label=species, limits=limits, species=species, framing=framing)
    draw_places(drawing.axes[0], marked_places(result))
    canvas = FigureCanvasAgg(figure)
    for index in frames:
        time = result.times[index]
        drawing.update(result.frame(index)[species], largest_until(result, species, time), mesh_of(result, index))
        drawing.axes[0].set_title(escape_dollars(f"{species} {labels.when(time)}"), size=10)
        canvas.draw()
        figure.set_layout_engine("none")  # or the picture would shift with the length of its title
        yield np.asarray(canvas.buffer_rgba())
