"""Estimates of the memory and disk that a run needs, good to a factor of about two."""

import math
from dataclasses import dataclass, replace

from fem_rd.backends.stencil import StencilBackend
from fem_rd.backends.step_matrices import LARGE_VOLUME, most_sweeps
from fem_rd.errors import at
from fem_rd.io.vtk import FrameFormat
from fem_rd.machine import require_memory
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.preparation.stepping import backend_of
from fem_rd.scenario import SAMPLES
from fem_rd.timestep.automatic import history_spacing
from fem_rd.timestep.history import delayed_species, slots_needed

_INTERPRETER = 2.5e8  # Python with its libraries and the compiler
_FACTOR_ENTRY = 45  # bytes at the peak: SuperLU's two triangles, and their copies on the way out


@dataclass(frozen=True)
class Costs:
    """What a run is expected to need."""

    frames: int
    memory: float  # bytes
    records: float  # the frames and series, which stay in memory if there is no folder
    disk: float


def estimate_costs(prepared: PreparedRun) -> Costs:
    """The frames, memory and disk that a run will need."""
    scenario, problem, space = prepared.scenario, prepared.problem, prepared.space
    time, output, model = scenario.time, scenario.output, scenario.model
    spacing = history_spacing(problem, time, prepared.scheme.order)
    time = time if time.has_end else replace(time, end=time.start + (time.step or 1.0))
    every, sample = output.frame_interval(time), output.sample_interval(time)
    species, nodes = len(model.species), len(space.points)
    values = 8.0 * species * nodes
    history = 8.0 * nodes * (len(delayed_species(model)) + len(model.memories)) * slots_needed(model, spacing)
    history *= 1 if time.step else 2  # the coarse run that estimates the error has its own
    working = 8 * values + 100 * nodes
    if backend_of(prepared) is not StencilBackend:
        working += 30 * values + 600 * nodes
        if prepared.scheme.is_implicit or not space.lumped:  # a run whose scheme is chosen may come to solve too
            iterates = most_sweeps(problem) and nodes >= LARGE_VOLUME
            blocks = species**2 if prepared.scheme.solves_reactions else species
            factors = _FACTOR_ENTRY * blocks * factor_entries(nodes, space.mesh.dimension)
            working += 1500 * nodes if iterates and blocks == species else factors
    frames = (
        math.ceil(time.duration / every - 1e-9) + 1
        if every
        else len({*(t for t in output.times or () if t <= time.end), time.end})
    )
    series = (time.duration / sample + 2) * len(prepared.sampler.columns)
    tracks = (
        8 * species * (time.duration / sample + 2) * sum(line["points"] for line in prepared.tracker.lines.values())
    )
    tracks += 8 * species * SAMPLES * len(prepared.tracker.traced)
    is_moved = bool(problem.stretched)  # each frame then has the nodes' weights and places too
    values_in_frame = values + is_moved * 8 * nodes * (1 + space.points.shape[1])
    frame_size = FrameFormat(space, is_moved=is_moved).size((species + is_moved) * nodes)
    disk = tracks + frames * frame_size + 20 * series + history + 6 * values
    return Costs(frames, _INTERPRETER + working + history, frames * values_in_frame + 50 * series + tracks, disk)


def require_memory_for(prepared: PreparedRun, in_memory: bool) -> Costs:
    """Refuse a run that cannot fit in memory, and return the estimate."""
    costs, scenario = estimate_costs(prepared), prepared.scenario
    remedy = "Use a coarser mesh; with a delay a larger step; without an output folder fewer frames."
    if scenario.method.is_chosen and prepared.scheme.is_implicit and prepared.space.lumped:
        remedy += " `method.scheme: rkc` needs no memory for a factor."
    with at(scenario.required_domain().place):
        require_memory(costs.memory + costs.records * in_memory, f"{len(prepared.space.points):,} nodes", remedy)
    return costs


def factor_entries(nodes: int, dimension: int) -> float:
    """The entries in one triangle of a minimum-degree factor, by a formula fitted to grids."""
    return nodes * (2, 1.7 * math.log2(nodes + 1), 0.45 * nodes**0.58)[dimension - 1]
