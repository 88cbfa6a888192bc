"""Natural-parameter continuation of a uniform equilibrium, with a secant predictor and Newton's method.

See Allgower and Georg (1990), Numerical Continuation Methods, Springer. A branch ends at a fold.
"""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem_rd.analysis.linearise import linearise
from fem_rd.analysis.stability import Stability
from fem_rd.arrays import Floats
from fem_rd.model.equilibria import guess_of
from fem_rd.model.equilibrium_search import nearest_on_continuum
from fem_rd.model.kinetics import Kinetics, newton
from fem_rd.model.model import Model

_TRUSTED_CHANGE = 0.03  # a relative change of state that is taken on trust
_MAX_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A uniform equilibrium of a model at fixed parameters, on a habitat with this many `axes`."""

    model: Model
    state: Floats
    axes: int

    @cached_property
    def stability(self) -> Stability | None:
        """Its linear stability, or None where the model has no Jacobian."""
        linear = linearise(self.model, self.state, self.axes)
        return Stability(linear) if linear else None

    def is_at(self, state: Floats) -> bool:
        """Whether `state` is this equilibrium, to five digits."""
        signed = np.array([name in self.model.signed for name in self.model.species])
        slack = 1e-5 * abs(state) + 1e-12 * signed * (abs(state).max() or 1)
        return bool((abs(self.state - state) <= slack).all())

    @property
    def regime(self) -> str | None:
        return self.stability.regime if self.stability else None


@dataclass(frozen=True)
class ParameterPath:
    """A curve in the space of parameters: the model at each value of one coordinate.

    On a `continuum` of equilibria, the one nearest to the model's guess is followed.
    """

    model_at: Callable[[float], Model]
    axes: int
    continuum: bool = False

    def solve_at(self, value: float, start: Floats, previous: Floats) -> Equilibrium | None:
        """The equilibrium near `start` in which the species of `previous` are still present."""
        model = self.model_at(value)
        kinetics, present = Kinetics.of(model), previous != 0
        trials = [(start, present)]
        if not present.all():
            trials.append((start, np.ones_like(present)))
        if kinetics.signed.any():  # which may pass through 0 exactly here
            keep = present & ~(kinetics.signed & (abs(start) <= 0.5 * abs(previous)))
            trials.append((start * keep, keep))
        for state, free in trials:
            (state,) = newton(kinetics, state[None], free[None], iterations=9)
            if np.isfinite(state).all() and (kinetics.signed | ~present | (state > 0)).all():
                return Equilibrium(
                    model,
                    nearest_on_continuum(kinetics, state, guess_of(model)) if self.continuum else state,
                    self.axes,
                )
        return None


@dataclass(eq=False)
class EquilibriumBranch:
    """One equilibrium along a part of a path. It keeps each one that it has solved for, by the coordinate's value."""

    path: ParameterPath
    equilibria: dict[float, Equilibrium]
    values: list[float] = field(init=False)

    def __post_init__(self) -> None:
        self.values = sorted(self.equilibria)

    def extend(self, start: float, stop: float, precision: float = 1e-13) -> float:
        """Go from a visited value towards `stop`. Returns `stop`, or where the equilibrium ends."""
        least = precision * abs(stop - start) + 4e-16 * max(abs(start), abs(stop))
        here, step, streak = start, stop - start, 0
        for _ in range(_MAX_STEPS):
            if here == stop:
                break
            there = stop if abs(step) >= abs(stop - here) * (1 - 1e-9) else here + step
            if self._step(here, there):
                here, streak = there, streak + 1
                step *= 2 if streak > 1 else 1
            else:
                step, streak = (there - here) / 2, 0
                if abs(step) < least:
                    break
        return here

    def at(self, value: float) -> Equilibrium | None:
        """The equilibrium at a value, continued from the nearest known one. None if the branch ends before it."""
        if value not in self.equilibria:
            index = bisect(self.values, value)
            self.extend(min(self.values[max(index - 1, 0) : index + 1], key=lambda v: abs(v - value)), value, 1e-3)
        return self.equilibria.get(value)

    def _step(self, here: float, there: float) -> bool:
        """Tries one step, and says whether it stayed on the branch."""
        if there in self.equilibria:
            return True
        old = self.equilibria[here].state
        if (equilibrium := self.path.solve_at(there, self._predict(here, there), old)) is None:
            return False
        change = abs(equilibrium.state - old)
        if (change > _TRUSTED_CHANGE * abs(old)).any():  # a jump to another equilibrium leaves no state halfway
            chord = (old + equilibrium.state) / 2
            half = self.path.solve_at((here + there) / 2, chord, np.where(old != 0, old, equilibrium.state))
            slack = 0.1 * change + 0.1 * _TRUSTED_CHANGE * abs(old)
            if half is None or ((abs(half.state - chord) > slack) & (old != 0)).any():
                return False
        self.equilibria[there] = equilibrium
        self.values.insert(bisect(self.values, there), there)
        return True

    def _predict(self, here: float, there: float) -> Floats:
        """The state at `there`, along the secant to the nearest known value that is not too near for that."""
        state = self.equilibria[here].state
        others = [value for value in self.values if abs(value - here) > 1e-3 * abs(there - here)]
        if not others:
            return state
        other = min(others, key=lambda value: abs(value - here))
        return state + (state - self.equilibria[other].state) * (there - here) / (here - other)
