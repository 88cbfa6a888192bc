"""How fast small disturbances of a state can change."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.model.evaluation import Formulas
from fem_rd.model.symbols import TIME
from fem_rd.model.transport import Diffusion
from fem_rd.system.system import System


class Rates(NamedTuple):
    fastest: float  # of any linear change, relaxation included
    growth: float  # the most that a species promotes itself anywhere
    mode: float  # of the fastest spatial mode that does not decay quickly


class Growth:
    def __init__(self, system: System) -> None:
        self.system, model = system, system.model
        self._inputs = (*model.symbols, *(delay.symbol for delay in model.delays))
        self._columns = [*range(len(model.species)), *(delay.species for delay in model.delays)]
        self._diffusions = [term for term in model.transport if isinstance(term, Diffusion)]
        parts = [*model.reactions, *(part for term in self._diffusions for part in term.parts)]
        known = system.habitat.known(parts, system.space.nodes)
        self._known = {s: np.asarray(v)[system.space.node_of] if np.ndim(v) else v for s, v in known.items()}

    def under(self, system: System) -> "Growth":
        """For the same system at other values of its constants."""
        changed = copy(self)
        changed.system, changed._known = system, {**self._known, **system.habitat.constants}
        return changed

    def reactions(self, values: Floats, delayed: Floats, time: float) -> Floats:
        """(species, unknowns)."""
        return self._evaluate(self._reactions, values, delayed, time)

    def exact_slopes(self, values: Floats, delayed: Floats, time: float) -> Floats:
        """∂fᵢ by each species and then by each delayed value, at every unknown."""
        return self._evaluate(self._slopes, values, delayed, time).reshape(len(values), len(self._inputs), -1)

    def slopes(self, values: Floats, delayed: Floats, time: float) -> Floats:
        """As `exact_slopes`, but 0 where there is none."""
        slopes = self.exact_slopes(values, delayed, time)
        return np.where(np.isfinite(slopes), slopes, 0)

    def rates(self, values: Floats, delayed: Floats, time: float) -> Rates:
        """The fastest is near the largest eigenvalue of the reactions' Jacobian anywhere, whatever the densities.

        The traces of |J|ᵏ sum its cycles, which no scaling of the species changes; a norm would be huge
        wherever one species is far rarer than another.
        """
        slopes, count = self.slopes(values, delayed, time), len(values)
        sizes = np.zeros((count, count, values.shape[1]))
        for column, species in enumerate(self._columns):
            sizes[:, species] += np.abs(slopes[:, column])
        rate, power = 0.0, sizes
        with np.errstate(all="ignore"):
            for k in range(2, min(max(count, 2), 6) + 1):
                traces = np.einsum("ijn,jin->n", power, sizes)
                rate = max(rate, float(np.max(traces, where=np.isfinite(traces), initial=0)) ** (1 / k))
                power = np.einsum("ijn,jkn->ikn", power, sizes) if k < count else power
        mode = self._growing_modes(values, delayed, time, slopes)
        return Rates(max(rate, mode), float(np.einsum("iin->in", slopes[:, :count]).max()), mode)

    def _growing_modes(self, values: Floats, delayed: Floats, time: float, slopes: Floats) -> float:
        """The largest |λ| of a mode that does not decay fast, at a typical node. With taxis or
        cross-diffusion it can exceed every rate of the reactions."""
        count = len(values)
        typical = np.argpartition(values[0], values.shape[1] // 2)[values.shape[1] // 2]
        diffusion = np.zeros((count, count))
        if self._diffusions:
            entries = self._evaluate(self._diffusion, values, delayed, time)[:, typical].reshape(-1, count)
            np.add.at(
                diffusion,
                [term.species for term in self._diffusions],
                np.nan_to_num(entries, posinf=0, neginf=0),
            )
        with np.errstate(all="ignore"):
            roots = np.linalg.eigvals(np.nan_to_num(slopes[:, :count, typical] - self._squares * diffusion))
        return float(np.max(np.abs(roots), where=roots.real > -0.3 * np.abs(roots), initial=0))

    @cached_property
    def _squares(self) -> Floats:
        """k² over the range that the mesh holds."""
        space = self.system.space
        return np.r_[0, np.geomspace(1 / np.ptp(space.bounds, axis=0).max(), 2 / space.spacing, 20)][:, None, None] ** 2

    def _evaluate(self, formulas: Formulas, values: Floats, delayed: Floats, time: float) -> Floats:
        inputs = dict(zip(self._inputs, (*values, *delayed), strict=True))
        return np.array([np.broadcast_to(r, values.shape[1]) for r in formulas({**self._known, **inputs, TIME: time})])

    @cached_property
    def _reactions(self) -> Formulas:
        return Formulas(self.system.model.reactions, (*self._inputs, *self._known))

    @cached_property
    def _slopes(self) -> Formulas:
        slopes = [reaction.diff(symbol) for reaction in self.system.model.reactions for symbol in self._inputs]
        return Formulas(slopes, (*self._inputs, *self._known))

    @cached_property
    def _diffusion(self) -> Formulas:
        species = self.system.model.symbols
        entries = [t.outer * t.coefficient * t.potential.diff(s) for t in self._diffusions for s in species]
        return Formulas(entries, (*self._inputs, *self._known))
