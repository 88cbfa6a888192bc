"""`Simulation`: a scenario that a user advances, looks at and changes."""

import math
import time as clock
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from sympy import Symbol

from fem_rd.arrays import Floats
from fem_rd.backends.choice import BACKENDS
from fem_rd.callbacks import Callback, read_callbacks
from fem_rd.config.entries import from_python
from fem_rd.config.loading import Source, load
from fem_rd.data.timetable import ROUNDING
from fem_rd.errors import Place, ScenarioError, SimulationError, suggest
from fem_rd.io.result import Result
from fem_rd.io.store import MemoryStore
from fem_rd.preparation.changes import (
    changed_parameters,
    changed_under_way,
    read_parameters,
    stored_parameters,
    unused_warnings,
)
from fem_rd.preparation.costs import require_memory_for
from fem_rd.preparation.prepared import prepare_on, space_of
from fem_rd.problem import Problem
from fem_rd.scenario import Scenario
from fem_rd.terms.coefficients import nodal_values, require_finite
from fem_rd.time_loop import TimeLoop


class Simulation:
    """A scenario that is advanced by hand, and that can be looked at and changed on the way.

    `scenario` is anything that `load` takes, and needs no `time.end`. Each of `callbacks` is a pair
    `(function, interval)`: `function(simulation)` is called at the start, and after each interval.
    `backend="numpy"` takes each step by the scheme's plain formula, in NumPy and SciPy.

    Stopping and looking change nothing: however it is advanced to `time.end`, it takes the steps that `run` takes.
    """

    __slots__ = ("__weakref__", "_copies", "_loop")  # so that `simulation.r = 2` is an error
    _loop: TimeLoop
    _copies: dict[int, tuple[Floats, Floats]]  # by species, the array that was handed out, and what it held then

    def __init__(self, scenario: Source, *, callbacks: Iterable[Any] = (), backend: str = "compiled") -> None:
        began, loaded = clock.perf_counter(), load(scenario)
        called = read_callbacks(callbacks, "a callback", ["simulation"])
        if backend not in BACKENDS:
            raise ScenarioError(f"there is no back end '{backend}'", suggest(str(backend), BACKENDS))
        prepared = prepare_on(loaded, space_of(loaded))
        require_memory_for(prepared, in_memory=True)
        self._attach(TimeLoop(prepared, MemoryStore(prepared.space), None, backend=backend, began=began), called)
        self._loop.compile()

    def __repr__(self) -> str:
        return f"<Simulation at t = {self.time:g}: {', '.join(self.species)} on {len(self.points):,} nodes>"

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError("A Simulation cannot be copied or pickled. Make another from its `scenario`.")

    @property
    def time(self) -> float:
        """The time that it has been advanced to."""
        return self._loop.time

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the parameters' present values."""
        return self._loop.prepared.scenario

    @property
    def problem(self) -> Problem:
        """The discrete equations, with the parameters' present values."""
        return self._loop.prepared.problem

    @property
    def species(self) -> tuple[str, ...]:
        return self.problem.model.declared

    @property
    def parameters(self) -> Mapping[str, float]:
        """The present value of each constant parameter. Change them with `set`."""
        return MappingProxyType({symbol.name: value for symbol, value in self.scenario.model.values.items()})

    @property
    def points(self) -> Floats:
        """The coordinates of the nodes now, (nodes, axes)."""
        return self.problem.space_at(self.time).points.copy()

    @property
    def weights(self) -> Floats:
        """(nodes,): `weights @ simulation["N"]` is the integral of N."""
        return self.problem.space_at(self.time).weights.copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.species)

    def __getitem__(self, species: str | Symbol) -> Floats:
        """A copy of a species' values now, one for each node. To change them, assign.

        Outside its compartment they are NaN, and what is assigned there has no effect.
        """
        index, layout = self._index(species), self.problem.layout
        values = layout.spaces[index].field(self._loop.values[layout.slices[index]])
        if index not in self._copies or np.array_equal(
            *self._copies[index], equal_nan=True
        ):  # else a warning is already due
            self._copies[index] = values, values.copy()
        return values

    def __setitem__(self, species: str | Symbol, values: ArrayLike | Callable[..., ArrayLike]) -> None:
        """Give a species a number, a value for each node, or a function of the coordinates. The scheme restarts.

        Nodes with a Dirichlet condition keep their boundary values. Constrained species follow.
        """
        index, problem, place = self._index(species), self.problem, Place(key=str(species))
        if index in problem.model.constrained:
            remedy = "Assign the species that it follows from, or change a parameter with `set`."
            raise ScenarioError(f"{species} is given by its constraint, and cannot be assigned", remedy, place)
        entry = from_python(values, place, Path()) if not isinstance(values, Real | list | tuple) else None
        given = entry.field() if entry and entry.is_nodal else values
        space, present = problem.layout.spaces[index], self._loop.values
        nodal = np.where(space.has_node, nodal_values(given, problem.space_at(self.time), place), 0.0)
        changed = present.copy()
        require_finite(nodal, "the new value", space.points, place)
        changed[problem.layout.slices[index]] = nodal[space.node_of]
        changed[problem.dirichlet.indices] = present[problem.dirichlet.indices]
        self._copies = {other: pair for other, pair in self._copies.items() if other != index and pair[0] is not values}
        if not np.array_equal(changed, present):
            changed = problem.consistent(self.time, changed)
            self._loop.prepared.scheme.check(problem, changed, self.scenario.method.place)
            self._loop.restart(changed, [str(species)])
        if not np.allclose(space.on_nodes(nodal[space.node_of]), nodal, rtol=1e-9, atol=1e-12 * abs(nodal).max()):
            self._loop.store.contents.warn(
                f"The values given for {species} differ between opposite periodic sides, whose nodes are the same "
                "places. Those of the first copy of each node are used."
            )

    def set(self, parameters: Mapping[Any, Any] | None = None, /, **named: Any) -> None:
        """Change parameters from now on, as in `set(r=2)`. The scheme restarts.

        A value is a number, an array, a function of the coordinates, or what a scenario file could hold.
        """
        loop, values = self._loop, read_parameters(self.scenario, {**(parameters or {}), **named})
        numbers = {s.name: float(formula) for s, formula in self.scenario.model.constants.items() if formula.is_Number}
        if all(isinstance(value, float) and value == numbers.get(name) for name, value in values.items()):
            return
        present, prepared = changed_under_way(loop.prepared, values, loop.values, self.time)
        stored = stored_parameters(prepared, values)
        loop.restart(present, values, prepared)
        loop.store.contents.parameters |= stored
        for warning in (*prepared.equation_warnings, *unused_warnings(prepared, values)):
            loop.store.contents.warn(warning)

    def reset(self, parameters: Mapping[Any, Any] | None = None, /, **named: Any) -> None:
        """Go back to the start, and forget the output. Parameters keep their values unless they are given.

        What events have set is undone. Nothing is meshed, assembled, factorised or compiled again unless a changed
        parameter stands in it.
        """
        self._refuse_in_callback("reset")
        began, values = clock.perf_counter(), read_parameters(self.scenario, {**(parameters or {}), **named})
        prepared = changed_parameters(self._loop.agenda.undone(), values, starts=True).checked_start()
        if prepared.space is not self._loop.prepared.space or prepared.problem.model.reach != self.problem.model.reach:
            require_memory_for(prepared, in_memory=True)
        self._loop.begin(prepared, MemoryStore(prepared.space, self._loop.store.contents.for_next_run()), None, began)
        self._loop.use(prepared)
        self._loop.charge("setup")
        self._copies.clear()

    def advance_to(self, time: float) -> None:
        """Advance to this time, or until a callback calls `stop` or `time.steady` finds a steady state."""
        if not (isinstance(time, Real) and self.time * (1 - ROUNDING) <= time < math.inf):
            remedy = f"Give a finite number, {self.time:g} or more. `reset` goes back to the start."
            raise ScenarioError(f"cannot advance to t = {time!r}", remedy)
        self.scenario.require_measurements_until(time)
        self._advance(partial(self._loop.advance_to, float(time)))

    def step(self) -> None:
        """Take one step, of the fixed size or of the one that the error control chooses."""
        self.scenario.require_measurements_until(self.time + (self.scenario.time.step or 1e-9 * self.time))
        self._advance(self._loop.step)

    def stop(self) -> None:
        """From within a callback: end the run, or the present `advance_to`, at this time."""
        self._loop.is_stopped = True

    def result(self) -> Result:
        """All that has been recorded so far, with a last frame for now. The simulation can go on afterwards."""
        self._warn_of_lost_changes()
        return self._loop.result_so_far()

    def _attach(self, loop: TimeLoop, callbacks: Sequence[Callback]) -> None:
        """The loop refers to this object only weakly, so that its threads end as soon as this is deleted."""
        self._loop, proxy = loop, weakref.proxy(self)
        self._copies = {}
        loop.callbacks = [replace(c, function=partial(lambda c: proxy._call(c), c)) for c in callbacks]

    def _call(self, callback: Callback) -> None:
        contents = self._loop.store.contents
        changes = dict(contents.changes)
        callback.function(self)
        if callback.interval is None and contents.changes != changes:
            contents.warn(
                "A callback with no interval changed the run. It is called at each frame, so the answer depends on "
                "the times of output: pass (function, interval)."
            )
        self._warn_of_lost_changes()

    def _advance(self, advance: Callable[[], None]) -> None:
        self._refuse_in_callback("advance")
        self._warn_of_lost_changes()
        advance()
        self._loop.interrupt.raise_if_pending()

    def _index(self, species: str | Symbol) -> int:
        if str(species) not in self.species:
            hint = " Change a parameter with `set`." * (str(species) in self.scenario.model.parameters)
            raise KeyError(f"There is no species {str(species)!r}. {suggest(str(species), self.species)}{hint}")
        return self.problem.model.species.index(str(species))

    def _refuse_in_callback(self, verb: str) -> None:
        if self._loop.is_advancing:
            raise SimulationError(f"A callback cannot {verb} its own simulation. It can change it, or call `stop`.")

    def _warn_of_lost_changes(self) -> None:
        for index in list(self._copies):
            if not np.array_equal(*self._copies.pop(index), equal_nan=True):
                item = f'simulation["{self.problem.model.species[index]}"]'
                self._loop.store.contents.warn(
                    f"The array that {item} returned was changed in place. It is a copy, so the simulation has not "
                    f"changed. To change that, assign the array: {item} = values."
                )
