"""Newton's method on the steady equations, within one hyperplane of states and parameter values.

Each neutral mode adds a condition that forbids a step along it, and a free force along it. That force is 0
for a conserved total. For a shift or a turn it is the speed at which the pattern drifts.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.continuation.bordered import Bordered
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.metric import Metric, pace
from fem_rd.continuation.problem import Problem

_TOLERANCE = 1e-11  # of the last step at any node, in the metric's units
_NOISE = 1e-6  # the largest step that rounding in an ill-conditioned problem may be blamed for
_LEAST_DAMPING = 1e-3
_STRIDE = 0.1  # the change at any node that a step in time aims for


@dataclass(frozen=True, eq=False)
class Plane:
    """Where the iterates stay. `normal` is a direction in the metric; without one the parameter is fixed."""

    problem: Problem
    metric: Metric
    normal: Floats | None = None
    motions: int | None = None  # as in Problem.neutral
    held: tuple[Floats, ...] = ()  # changes of the state that are forbidden too, by a force along each
    inertia: float = 0.0  # 1/Δt, which makes a step of Newton's one of implicit Euler's

    @cached_property
    def row(self) -> Floats:
        if self.normal is None:
            return np.append(np.zeros(self.problem.unknowns.size), 1.0)
        return self.metric.weights * self.normal


class Slope:
    """The derivative of the equations and their conditions at one position.

    It acts on a change of the state, then the neutral modes' forces, then a change of the parameter.
    """

    def __init__(self, plane: Plane, position: Floats) -> None:
        problem, units, mass = plane.problem, plane.metric.units[:-1], plane.problem.unknowns.mass
        self.plane, self.position = plane, position
        self.linear = problem.at(float(position[-1])).linearise(position[:-1])
        self.neutral = neutral = problem.neutral(position, plane.metric.scales, plane.motions)
        self._frame = self._drifting_frame() if len(neutral.motions) else None
        if self._frame:
            self.linear = replace(self.linear, present=self.linear.present + self._frame[1])
        size, sensitivity = len(units), problem.sensitivity(position)
        barred = np.vstack([neutral.motions, *plane.held])
        self._columns = np.vstack([np.vstack([neutral.totals * units**2, barred]) @ mass, sensitivity[:size]])
        self._rows = np.vstack([np.vstack([neutral.totals, barred / units**2]) @ mass, plane.row[:-1]])
        self._corner = np.zeros((len(self._rows),) * 2)
        self._corner[: len(neutral.totals), -1], self._corner[-1, -1] = sensitivity[size:], plane.row[-1]

    def _drifting_frame(self) -> tuple[Floats, sparse.csr_array]:
        """Where a mesh lets the pattern drift, it is steady in a frame that drifts with it: its load and Jacobian."""
        problem, units = self.plane.problem, self.plane.metric.units[:-1]
        motions, residual = self.neutral.motions / units, problem.residual(self.position)[: len(units)] / units
        speeds = np.linalg.lstsq(motions @ problem.unknowns.mass @ motions.T, -motions @ residual)[0]
        load = problem.unknowns.mass @ (speeds @ self.neutral.motions)
        return load, problem.symmetries.advection(speeds @ self.neutral.generators)

    def _residual(self, position: Floats) -> Floats:
        residual = self.plane.problem.residual(position)
        if self._frame:
            load, advection = self._frame
            residual[: len(load)] += load + advection @ (position - self.position)[:-1]
        return residual

    @cached_property
    def factor(self) -> Bordered:
        """Of the Jacobian shifted by a little more than rounding, since neutral modes make it singular."""
        unknowns, jacobian = self.plane.problem.unknowns, self.linear.jacobian
        units, share = self.plane.metric.units[:-1], 1e-13 if len(self.neutral) else 1e-15
        shift = self.plane.inertia + share * (np.median(abs(jacobian) @ units / units / unknowns.volumes) or 1)
        return Bordered(jacobian - shift * unknowns.mass, self._columns, self._rows, self._corner)

    def step(self, position: Floats) -> Floats:
        with np.errstate(all="ignore"):
            step = -self._as_change(self.factor.solve(self._residual(position)))
        if not np.isfinite(step).all():
            raise Failure("the Jacobian is singular")
        if self.plane.normal is None:
            step[-1] = 0
        return step

    def tangent(self, near: "Slope") -> Floats:
        """To the branch, on the side of the plane's normal. The factor of a slope near by usually serves."""
        metric, size = self.plane.metric, len(self.position) - 1
        wanted = np.append(np.zeros(size + len(self._rows) - 1), 1.0)
        for slope in (near, self) if len(near.neutral) == len(self.neutral) else (self,):
            found = slope.factor.solve(wanted)
            for _ in range(6):
                state, rest = found[:size], found[size:]
                made = np.append(
                    self.linear.jacobian @ state + rest @ self._columns, self._rows @ state + self._corner @ rest
                )
                found = found + (change := slope.factor.solve(wanted - made))
                if metric.length(self._as_change(change)) <= 1e-7 * metric.length(self._as_change(found)):
                    return metric.unit(self._as_change(found))
        return metric.unit(self._as_change(found))

    def sliding_rate(self) -> float:
        """The fastest growth along a shift or turn, which is 0 if the mesh keeps the symmetry.

        The forces that hold the state a little way along each of them show it.
        """
        neutral, size = self.neutral, len(self.position) - 1
        places = size + len(neutral.totals) + np.arange(len(neutral.motions))
        moves = np.zeros((len(places), size + len(self._rows)))
        moves[:, places] = neutral.motions @ self._rows[places - size].T
        forces = np.array([self.factor.solve(move)[places] for move in moves])
        return float(np.linalg.eigvals(-forces).real.max())

    def is_rounding(self, position: Floats) -> bool:
        """Whether no residual is left but what rounding makes, and the forces on neutral modes."""
        size, residual = len(position) - 1, self._residual(position)
        left = residual[:size] - self.factor.solve(residual)[size:-1] @ self._columns[:-1]
        return bool(np.all(abs(left) <= 1e-13 * (abs(self.linear.jacobian) @ self.plane.metric.units[:-1])))

    def _as_change(self, solution: Floats) -> Floats:
        return np.append(solution[: len(self.position) - 1], solution[-1])


def corrected(plane: Plane, guess: Floats, patient: bool = False) -> tuple[Floats, Slope]:
    """From a guess that is near. One factor serves for as long as the steps shrink fast."""
    position = guess
    for _ in range(12 if patient else 3):
        slope, before = Slope(plane, position), np.inf
        for count in range(12):
            size = _size(plane, step := slope.step(position))
            if size > 0.3 * before:
                if count == 1 and size > max(_NOISE, 2 * before) and not patient:
                    raise Failure("Newton's method diverged")
                if size < _NOISE and slope.is_rounding(position):
                    return position, slope
                break
            position, before = position + step, size
            if size <= _TOLERANCE:
                return position, slope
    raise Failure("Newton's method did not converge")


def damped(plane: Plane, guess: Floats, most: int = 40) -> tuple[Floats, int]:
    """From a guess that may be far, with the number of steps. Each is cut until the next would be shorter."""
    position, damping = guess, 1.0
    for count in range(1, most + 1):
        slope = Slope(plane, position)
        step = slope.step(position)
        if (size := _size(plane, step)) <= _TOLERANCE:
            return position + step, count
        length, damping = plane.metric.length(step), min(1.0, 4 * damping)
        while not _is_shorter(slope, position + damping * step, (1 - damping / 4) * length):
            if size < _NOISE and slope.is_rounding(position):
                return position, count
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise Failure(f"Newton's method stalled after {count} steps")
        position = position + damping * step
    raise Failure(f"Newton's method did not converge in {most} steps")


def relaxed(plane: Plane, guess: Floats, most: int = 200) -> tuple[Floats, int]:
    """Where damping stalls, as among spots that are still moving: ever longer steps in time, which end as Newton's."""
    position, rate = guess, pace(Slope(plane, guess).linear, plane.problem.unknowns)
    inertia = rate
    for count in range(most):
        try:
            step = Slope(replace(plane, inertia=inertia), position).step(position)
            plane.problem.residual(position + step)
        except Failure:
            inertia *= 4
            continue
        if (size := _size(plane, step)) < 3 * _STRIDE:
            position = position + step
        inertia *= float(np.clip(size / _STRIDE, 0.3, 4))
        if size < 1e-4 and inertia < 1e-5 * rate:
            position, more = damped(plane, position)
            return position, count + 1 + more
    raise Failure("Newton's method did not converge, nor did long steps in time")


def _is_shorter(slope: Slope, position: Floats, length: float) -> bool:
    try:
        with np.errstate(over="ignore"):
            return slope.plane.metric.length(slope.step(position)) <= length
    except Failure:
        return False


def _size(plane: Plane, step: Floats) -> float:
    return float(abs(step / plane.metric.units).max())
