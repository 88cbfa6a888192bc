"""What a result records of one species: its final field, its time series at scattered nodes, and its frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.result import Result, mesh_of
from fem_rd.io.tracks import traced_nodes
from fem_rd.mesh.mesh import Grid, Mesh
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.submesh import submesh
from fem_rd.patterns.scaling import magnitude
from fem_rd.patterns.support import Support


@dataclass(frozen=True)
class History:
    """One species of a result. All its values are divided by `scale`, which leaves them of order one."""

    result: Result
    species: str
    support: Support
    scale: float
    values: Floats  # at the end, at every node of the support
    times: Floats  # since the start
    traces: Floats  # (times, traced nodes)

    @staticmethod
    def of(result: Result, species: str, support: Support, samples: tuple[Floats, Floats]) -> "History":
        """`samples` holds the times and the species' traces in its compartment."""
        values, (times, traces) = support.restrict(result[species]), samples
        if len(times) < 2:
            nodes = submesh(mesh_of(result), species).nodes
            last = result[species][nodes[traced_nodes(len(nodes))]]
            times, traces = np.array([0.0, 1.0]), np.array([np.zeros_like(last), last])
        scale = magnitude(values, traces)
        return History(result, species, support, scale, values / scale, times, traces / scale)

    @property
    def mesh(self) -> Mesh:
        return self.support.mesh

    @property
    def domain(self) -> Grid | Simplices:
        return self.support.domain

    @property
    def places(self) -> Floats:
        """The coordinates of the traced nodes."""
        return self.support.places

    @property
    def second_half(self) -> slice:
        """The samples from the middle of the run on."""
        return slice(int(np.searchsorted(self.times, self.times[-1] / 2)), None)

    @cached_property
    def spread(self) -> float:
        """The range of the final field."""
        return float(np.ptp(self.values))

    @cached_property
    def level(self) -> float:
        """The largest absolute value of the final field."""
        return float(np.abs(self.values).max())

    @cached_property
    def has_cycled(self) -> bool:
        """Whether a tenth of the traced nodes have both risen and fallen by half of the final range."""
        rises = (self.traces - np.minimum.accumulate(self.traces)).max(axis=0)
        falls = (np.maximum.accumulate(self.traces) - self.traces).max(axis=0)
        return bool(np.mean(np.minimum(rises, falls) > self.spread / 2) >= 0.1)

    def frame(self, index: int) -> Floats:
        return self.support.restrict(self.result.frame(index)[self.species]) / self.scale
