"""What figures and the report say of an invasion: the scale of its arrival times, and the speed of its front."""

from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.result import ARRIVAL, Result, arrivals_of, mesh_of, start_of
from fem_rd.mesh.submesh import submesh
from fem_rd.plotting.scales import extremes
from fem_rd.plotting.time_labels import Ticks, TimeLabels

NEVER_COLOUR = "#d0d3d8"
_ISOCHRONES = 8


@dataclass(frozen=True, eq=False)
class Arrival:
    """The arrival times of one species, ready to be drawn."""

    species: str
    times: Floats  # at the nodes, and NaN where it never arrived
    limits: tuple[float, float]  # of the colour scale
    ticks: Ticks  # of the colour scale; those within it are the isochrones too
    title: str
    label: str  # of the colour scale
    never: str  # the legend of the nodes that it did not reach; empty if there are none
    speed: str  # a sentence; empty if the run has not measured it yet

    @property
    def isochrones(self) -> list[float]:
        first, last = extremes(self.times)
        return [time for time, _ in self.ticks if first < time < last]


def arrivals_to_show(result: Result) -> dict[str, Arrival]:
    """By the name of each species of `output.arrival`."""
    species = {name.removesuffix(ARRIVAL): times for name, times in arrivals_of(result).items()}
    return {name: _arrival(result, name, times) for name, times in species.items()}


def _arrival(result: Result, species: str, times: Floats) -> Arrival:
    labels, front = TimeLabels.of(result), result.summary.get("front", {}).get(species)
    low, high = extremes(times)
    if high - low <= 1e-9 * abs(high):  # it arrived everywhere at once, or nowhere
        low = start_of(result)
        high = result.time if result.time > low else low + 1
    return Arrival(
        species=species,
        times=times,
        limits=(low, high),
        ticks=labels.ticks(low, high, _ISOCHRONES),
        title=f"When {species} first passed {front['level']:g}" if front else f"When {species} arrived",
        label=f"arrival {labels.axis}",
        never=f"never, up to {labels.text(result.time)}"
        if np.isnan(times[submesh(mesh_of(result), species).nodes]).any()
        else "",
        speed=_speed_text(front, labels, is_map=bool(result.crs)) if front else "",
    )


def _speed_text(front: dict[str, float], labels: TimeLabels, *, is_map: bool) -> str:
    if front["speed"] is None:
        return "No speed of a front could be measured."
    unit = f" {'km' if is_map else 'units of length'} per {labels.unit or 'unit of time'}" * bool(is_map or labels.unit)
    first, last = (labels.text(front[end], 4) for end in ("from", "to"))
    moved = "retreated" if front["speed"] < 0 else "advanced"
    return f"The front {moved} at {abs(front['speed']):.3g}{unit}, from {first} to {last}."
