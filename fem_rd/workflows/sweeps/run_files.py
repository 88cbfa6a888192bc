"""What a sweep keeps of one run: its outcome, and the files that hold its final fields and its mesh."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io import file_names
from fem_rd.io.input_files import digest, mesh_bytes, npy_bytes
from fem_rd.io.result import ARRIVAL, Result, arrivals_of, stored_frame
from fem_rd.io.summary import event_times
from fem_rd.io.vtk import OWN_WEIGHTS
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.npz import load_mesh
from fem_rd.scenario import Scenario
from fem_rd.workflows.sweeps.varied_keys import Label, column_name, label

Row = dict[str, Label | None]

FINISHED, FAILED, LOST = "finished", "failed", "lost"  # a lost run is the cluster's failure, and is tried again
READ_ERRORS = (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error)
MEASURES = ("mean", "std", "kind", "min", "max", "motion", "wavenumber", "period")


@dataclass(frozen=True, slots=True)
class RunOutcome:
    """How a run ended, and the measures of its final state. The fields' names are part of the stored format."""

    labels: Mapping[str, Label]  # the values of the varied keys
    scenario: str  # resolved, as JSON
    status: str
    reason: str = ""
    warnings: str = ""
    measures: Mapping[str, Sequence[Label | None]] = field(default_factory=dict)  # MEASURES, by species
    mesh: str = ""  # its digest
    version: str = ""  # of fem-rd
    further: Mapping[str, float | None] = field(default_factory=dict)  # its `further_measures`

    def row(
        self, name: str, labels: Mapping[str, Label | None], species: Sequence[str], further: Sequence[str] = ()
    ) -> Row:
        """The row of sweep.csv for the run of this name."""
        row: Row = {column_name(key): value for key, value in labels.items()} | {"status": self.status}
        for one in species:
            values = self.measures.get(one, [None] * len(MEASURES))
            row |= {f"{one}.{measure}": value for measure, value in zip(MEASURES, values, strict=True)}
        row |= {column: self.further.get(column) for column in further}
        return row | {"reason": self.reason, "warnings": self.warnings, "run": name}

    def value(self, key: str) -> Label | None:
        """The value of a dotted key in this run, whether it was varied or not."""
        if key in self.labels:
            return self.labels[key]
        found = json.loads(self.scenario)
        for part in key.split("."):
            found = found.get(part) if isinstance(found, dict) else None
        return None if found is None else label(found)


@dataclass(frozen=True)
class RunFiles:
    """What a worker sends back: a run's outcome, and the content of its files."""

    outcome: RunOutcome
    file: bytes
    mesh: bytes = b""  # with the weights, if the client lacks it


def measures_of(summary: Mapping[str, Any]) -> dict[str, list[Label | None]]:
    """For each species, the MEASURES in a run's summary."""
    return {
        name: [(found | summary["pattern"][name])[measure] for measure in MEASURES]
        for name, found in summary["species"].items()
    }


def further_measures(scenario: Scenario, summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Of fronts and events, under the names of their columns."""
    fronts, happened = summary.get("front", {}), event_times(summary)
    found = {f"{name}.{measure}": front[measure] for name, front in fronts.items() for measure in ("area", "speed")}
    for event in scenario.events:
        times = happened.get(event.name, [])
        found |= {f"{event.name}.count": len(times), f"{event.name}.first": times[0] if times else None}
    return found


def further_columns(outcomes: Iterable[RunOutcome]) -> list[str]:
    return sorted({column for outcome in outcomes for column in outcome.further})


def run_files(outcome: RunOutcome, result: Result | None = None, series: bytes = b"", mesh: bytes = b"") -> RunFiles:
    """Encode a run as its .npz file. One that did not finish has no result."""
    arrays: dict[str, Any] = {"outcome": _as_array(json.dumps(asdict(outcome)).encode())}
    if result:
        arrays["summary"], arrays["series"] = _as_array(json.dumps(result.summary).encode()), _as_array(series)
        arrays["fields"] = np.array([result[name] for name in result.species])
        arrays |= arrivals_of(result)
        arrays |= {name: own for name, own in stored_frame(result, -1).items() if name.endswith(OWN_WEIGHTS)}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return RunFiles(outcome, file.getvalue(), mesh)


def read_outcome(path: Path) -> RunOutcome:
    """The outcome in a run's file."""
    with path.open("rb") as file, np.load(file) as arrays:
        return RunOutcome(**json.loads(arrays["outcome"].tobytes()))


def read_fields(path: Path) -> Floats:
    """The final fields in a run's file, (species, nodes)."""
    with path.open("rb") as file, np.load(file) as arrays:
        return arrays["fields"]


def read_result(path: Path, mesh: Path) -> Result:
    """A run's file as a Result, with only the last frame and the last row of the series."""
    with path.open("rb") as file, np.load(file) as arrays, np.load(mesh) as space:
        summary, rows = json.loads(arrays["summary"].tobytes()), {file_names.SERIES: arrays["series"].tobytes()}
        fields, weights = dict(zip(summary["species"], arrays["fields"], strict=True)), space["weights"]
        fields |= {name: arrays[name] for name in arrays if name.endswith((ARRIVAL, OWN_WEIGHTS))}
    summary["lines"] = {}
    return Result(summary, load_mesh(mesh), weights, [summary["time"]], [fields].__getitem__, rows.__getitem__)


def mesh_digest(mesh: Mesh, weights: Floats) -> str:
    """The name under which the runs on one mesh share its file."""
    cells = [np.array(mesh.grid.nodes)] if mesh.grid else [block.nodes for block in mesh.cells]
    for name, blocks in mesh.compartments.items():
        cells += [_as_array(name.encode()), *(block.nodes for block in blocks)]
    return digest(mesh.cells[0].name.encode(), *(array.tobytes() for array in (mesh.points, weights, *cells)))


def mesh_file_with_weights(mesh: Mesh, weights: Floats) -> bytes:
    """The content of a mesh file that holds the nodes' weights too."""
    file = io.BytesIO(mesh_bytes(mesh))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("weights.npy", npy_bytes(weights))
    return file.getvalue()


def _as_array(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)
