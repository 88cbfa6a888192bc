"""Where a run's records go: a result folder, or memory."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Protocol

from fem_rd.fem.space import Space
from fem_rd.io.contents import OutputContents
from fem_rd.io.result import Fields, Result
from fem_rd.io.vtk import POINTS, weight_fields
from fem_rd.mesh.mesh import MovedNodes
from fem_rd.timestep.state import State


class Store(Protocol):
    """It is handed frames and rows as they are made."""

    contents: OutputContents

    def add_frame(self, time: float, fields: Fields, moved: MovedNodes | None = None) -> None:
        """On a habitat that is stretched, every frame comes with the `moved` nodes."""
        ...

    def append(self, name: str, row: bytes) -> None:
        """To one of the files that grow row by row."""
        ...

    def save_state(self, state: State) -> None:
        """So that the run can go on from here, with just what has been recorded so far."""
        ...

    def publish(self, summary: dict[str, Any]) -> None:
        """Make all that has been recorded visible to a reader."""
        ...

    def result(self, summary: dict[str, Any]) -> Result:
        """All that had been recorded when the state was last saved."""
        ...

    def snapshot(self) -> "MemoryStore":
        """A copy of all that has been recorded, to which more can be added without touching this."""
        ...


class MemoryStore:
    """Keeps a run's records for as long as the process lives."""

    def __init__(
        self,
        space: Space,
        contents: OutputContents | None = None,
        *,
        frames: Iterable[Fields] = (),
        rows: Mapping[str, bytes | bytearray] | None = None,
    ) -> None:
        """`frames` and `rows` are what `contents` lists."""
        self.contents, self._space, self._frames = contents or OutputContents(), space, list(frames)
        self._rows = defaultdict(bytearray, {name: bytearray(content) for name, content in (rows or {}).items()})

    def snapshot(self) -> "MemoryStore":
        return MemoryStore(self._space, deepcopy(self.contents), frames=self._frames, rows=self._rows)

    def add_frame(self, time: float, fields: Fields, moved: MovedNodes | None = None) -> None:
        self.contents.frames.append((time, ""))
        self._frames.append(fields | deepcopy({POINTS: moved.points} | weight_fields(moved)) if moved else fields)

    def append(self, name: str, row: bytes) -> None:
        self._rows[name] += row

    def save_state(self, state: State) -> None:
        """Nothing in memory outlives the process, so there is nothing to go on from."""

    def publish(self, summary: dict[str, Any]) -> None:
        """Nobody can read it before the Result is returned."""

    def result(self, summary: dict[str, Any]) -> Result:
        times, frames = [time for time, _ in self.contents.frames], self._frames
        rows = {name: bytes(content) for name, content in self._rows.items()}

        def frame(index: int) -> Fields:
            """A copy, since a simulation that goes on shares its frames with each of its results."""
            return {name: values.copy() for name, values in frames[index].items()}

        return Result(summary, self._space.mesh, self._space.weights.copy(), times, frame, rows.__getitem__)
