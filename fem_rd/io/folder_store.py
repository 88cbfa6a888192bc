"""Writes a result folder so that it opens and resumes whenever the run is killed."""

import time as clock
from concurrent.futures import Future, ThreadPoolExecutor
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from fem_rd.data.sources import Streamed
from fem_rd.fem.space import Space
from fem_rd.io import file_names
from fem_rd.io.checkpoint import save_checkpoint
from fem_rd.io.contents import OutputContents
from fem_rd.io.files import PENDING, Content, latest, remove, retried, sync
from fem_rd.io.growing_file import GrowingFile
from fem_rd.io.input_files import mesh_bytes, npy_bytes
from fem_rd.io.origin import origin_of
from fem_rd.io.result import Fields, Result, open_result, stored_frame
from fem_rd.io.store import MemoryStore
from fem_rd.io.stored_scenario import StoredScenario
from fem_rd.io.vtk import FrameFormat, write_index
from fem_rd.maps.window_file import FileContent
from fem_rd.mesh.mesh import MovedNodes
from fem_rd.timestep.state import State

_BUFFER_BYTES = 1 << 18
_INDEX_SHARE = 0.02  # of the time, at most, goes to rewriting a long index


class FolderStore:
    """Writes a run's records into its result folder. `io/vtk.py` has the format of a frame."""

    def __init__(self, path: Path, space: Space, contents: OutputContents | None) -> None:
        """Without contents the run is new."""
        self.path, self.space, self.contents, self._is_new = path, space, contents or OutputContents(), contents is None
        self._format: FrameFormat | None = None  # the first frame decides it
        self._index_due = 0.0
        self._folder = file_names.result_folder(path)
        self._growing: dict[str, GrowingFile] = {}
        self._unsynced: list[Path] = []
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def begin(self, scenario: StoredScenario, summary: dict[str, Any]) -> None:
        """The summary marks the folder as fem-rd's, so it is the first file written and is never removed."""
        path, folder, contents = self.path, self._folder, self.contents
        if self._is_new:
            remove(path / file_names.CHECKPOINT)
        if (path / file_names.INDEX).exists():
            write_index(path / file_names.INDEX, contents.frames)
        folder.publish(summary)
        self._remove_stale_files(scenario)
        folder.subfolder(file_names.FRAMES)
        written: dict[str, Content] = {
            name: content if isinstance(content, bytes) else content.write
            for name, content in scenario.inputs.items()
            if self._lacks(name, content)
        }
        if self._is_new:
            mesh = retried(lambda: mesh_bytes(self.space.mesh))
            written |= {file_names.MESH: mesh, file_names.WEIGHTS: npy_bytes(self.space.weights)}
        else:
            mesh = latest(path / file_names.MESH).read_bytes()
        contents.origin = origin_of(scenario, mesh)
        for name in file_names.GROWING:
            self._growing[name] = GrowingFile(path / name, contents.lengths.get(name, 0))
        self._write_rows()
        for name, content in (written | {file_names.SCENARIO: scenario.text}).items():
            folder.write(name, content)
            self._unsynced.append(path / name)

    def add_frame(self, time: float, fields: Fields, moved: MovedNodes | None = None) -> None:
        """It is written beside the stepping, one at a time. An error shows at the next call that waits for it."""
        self._wait()
        self._write_rows()
        self._format = self._format or FrameFormat(self.space, is_moved=moved is not None)
        self._writing = self._writer.submit(self._write_frame, self._format, time, fields, moved)

    def append(self, name: str, row: bytes) -> None:
        rows = self._growing[name].rows
        rows += row
        if len(rows) >= _BUFFER_BYTES:
            self._write_rows()

    def save_state(self, state: State) -> None:
        self._flush()
        for file in (*self._unsynced, *(self.path / name for name in file_names.GROWING)):
            retried(partial(sync, file))
        self._unsynced.clear()
        save_checkpoint(self.path / file_names.CHECKPOINT, state, self.contents)

    def publish(self, summary: dict[str, Any]) -> None:
        """The summary of a run that failed before its first checkpoint says so, since it must then begin again."""
        self._flush()
        if summary["status"] == "failed" and not (self.path / file_names.CHECKPOINT).exists():
            summary["checkpoint"] = False
        self._folder.publish(summary)

    def result(self, summary: dict[str, Any]) -> Result:
        result = open_result(self.path)
        result.summary = summary
        return result

    def snapshot(self) -> MemoryStore:
        self._flush()
        written = open_result(self.path) if self.contents.frames else None
        frames = [stored_frame(written, index) for index in range(len(written.times))] if written else []
        rows = {name: file.content() for name, file in self._growing.items()}
        return MemoryStore(self.space, deepcopy(self.contents), frames=frames, rows=rows)

    def close(self) -> None:
        self._writer.shutdown()
        for file in self._growing.values():
            file.close()

    def _lacks(self, name: str, content: bytes | Streamed) -> bool:
        """Whether an input must be written. A resumed run has all of them, but may go on to need more maps."""
        if isinstance(content, bytes):
            return self._is_new
        if not (file := latest(self.path / name)).is_file():
            return True
        if isinstance(content, FileContent) and file.samefile(content.path):
            return False
        return self._is_new or file.stat().st_size < content.size

    def _remove_stale_files(self, scenario: StoredScenario) -> None:
        """Those of an earlier run, or of this one beyond its checkpoint."""
        kept = {file_names.SUMMARY, file_names.INDEX, *scenario.inputs, *(file for _, file in self.contents.frames)}
        rewritten = (file_names.SCENARIO, file_names.MESH, file_names.WEIGHTS, *file_names.GROWING)
        for file in self._folder.own_files():
            name = file.relative_to(self.path).as_posix().removesuffix(PENDING)
            if name not in kept and (self._is_new or name.startswith((file_names.FRAMES, file_names.REPORT))):
                self._folder.discard(name, is_rewritten=name in rewritten)

    def _write_frame(self, format: FrameFormat, time: float, fields: Fields, moved: MovedNodes | None) -> None:
        name = f"{file_names.FRAMES}/{len(self.contents.frames):06d}{format.suffix}"
        format.write(self.path / name, fields, moved)
        self.contents.frames.append((time, name))
        self._unsynced.append(self.path / name)
        if (began := clock.monotonic()) >= self._index_due or len(self.contents.frames) < 100:
            write_index(self.path / file_names.INDEX, self.contents.frames)
            self._index_due = began + (clock.monotonic() - began) / _INDEX_SHARE

    def _wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _flush(self) -> None:
        self._wait()
        self._write_rows()
        write_index(self.path / file_names.INDEX, self.contents.frames)

    def _write_rows(self) -> None:
        for name, file in self._growing.items():
            file.flush()
            self.contents.lengths[name], self.contents.checksums[name] = file.length, file.checksum
