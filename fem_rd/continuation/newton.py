"""The steady equations as Newton's method solves them: bordered by the arclength constraint and by the neutral modes.

Each neutral mode adds a condition that forbids a step along it, and a Lagrange multiplier, called its force. That
force is 0 for a conserved total. For a translation or rotation the condition is a phase condition, and the force is
the speed at which the pattern drifts: Beyn and Thümmler (2004), SIAM J. Appl. Dyn. Syst. 3, 85–116.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.continuation.bordered_lu import BorderedLU
from fem_rd.continuation.coupled_solver import CoupledSolver
from fem_rd.continuation.metric import Metric, typical_rate
from fem_rd.continuation.non_normality import first_log_scales
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.continuation.species_blocks import FEWEST_ITERATIONS, SpeciesBlockSolver, iterations_for_factorisation
from fem_rd.fem.coupled_matrix import CoupledMatrix
from fem_rd.newton import Iterate, NotConverged, damped_newton, simplified_newton

_TOLERANCE = 1e-11  # of the last step at any node, in the metric's units
_ROUNDING_STEP = 1e-6  # the largest step that rounding in an ill-conditioned problem may be blamed for
_DAMPING = 0.1  # of the typical rate, which the preconditioner of non-local terms has in their place
_TARGET_CHANGE = 0.1  # the change at any node that a step in time aims for
_STEPS_PER_WIDTH = 10  # in time, while a front moves by its own width


@dataclass(frozen=True, eq=False)
class ArclengthConstraint:
    """A problem with the condition that closes it: every Newton step is orthogonal to `normal` in the metric.

    With the tangent as `normal` this is the pseudo-arclength condition of Keller (1977), in Applications of
    Bifurcation Theory, Academic Press, 359–384. Without a `normal` the parameter is fixed.
    """

    problem: SteadyProblem
    metric: Metric
    normal: Floats | None = None
    motion_count: int | None = None  # as in SteadyProblem.neutral_modes
    fixed_directions: tuple[Floats, ...] = ()  # changes of the state that are forbidden too, by a force along each
    inverse_step: float = 0.0  # 1/Δt, which makes a step of Newton's one of implicit Euler's

    @cached_property
    def row(self) -> Floats:
        """The constraint's row in the bordered Jacobian, (size + 1,)."""
        if self.normal is None:
            return np.append(np.zeros(self.problem.unknowns.size), 1.0)
        return self.metric.weights * self.normal


class BorderedJacobian:
    """The Jacobian at one position, bordered by the neutral modes' conditions and the arclength constraint.

    It acts on a change of the state, then the neutral modes' forces, then a change of the parameter.
    """

    def __init__(self, constraint: ArclengthConstraint, position: Floats) -> None:
        problem, units, mass = constraint.problem, constraint.metric.units[:-1], constraint.problem.unknowns.mass
        self.constraint, self.position = constraint, position
        self.linear = problem.at(float(position[-1])).linearise(position[:-1])
        self.neutral = neutral = problem.neutral_modes(position, constraint.metric.scales, constraint.motion_count)
        self._frame = self._comoving_frame() if len(neutral.motions) else None
        if self._frame:
            self.linear = replace(self.linear, present=self.linear.present + self._frame[1])
        size, sensitivity = len(units), problem.sensitivity(position)
        forbidden = np.vstack([neutral.motions, *constraint.fixed_directions])
        self._columns = np.vstack([np.vstack([neutral.totals * units**2, forbidden]) @ mass, sensitivity[:size]])
        self._rows = np.vstack([np.vstack([neutral.totals, forbidden / units**2]) @ mass, constraint.row[:-1]])
        self._corner = np.zeros((len(self._rows),) * 2)
        self._corner[: len(neutral.totals), -1], self._corner[-1, -1] = sensitivity[size:], constraint.row[-1]

    def _comoving_frame(self) -> tuple[Floats, sparse.csr_array]:
        """The load and Jacobian of the advection term in a frame that moves with the pattern.

        Where a mesh lets the pattern drift, it is steady in that frame.
        """
        problem, units = self.constraint.problem, self.constraint.metric.units[:-1]
        motions, residual = self.neutral.motions / units, problem.residual(self.position)[: len(units)] / units
        speeds = np.linalg.lstsq(motions @ problem.unknowns.mass @ motions.T, -motions @ residual)[0]
        load = problem.unknowns.mass @ (speeds @ self.neutral.motions)
        return load, problem.symmetries.advection(speeds @ self.neutral.generators)

    def _residual(self, position: Floats) -> Floats:
        residual = self.constraint.problem.residual(position)
        if self._frame:
            load, advection = self._frame
            residual[: len(load)] += load + advection @ (position - self.position)[:-1]
        return residual

    @cached_property
    def factor(self) -> BorderedLU | SpeciesBlockSolver | CoupledSolver:
        """The solver, with the Jacobian shifted by a little more than rounding: neutral modes make it singular."""
        unknowns, jacobian = self.constraint.problem.unknowns, self.linear.jacobian
        units, relative_shift = self.constraint.metric.units[:-1], 1e-13 if len(self.neutral) else 1e-15
        rate = np.median(abs(jacobian) @ units / units / unknowns.volumes) or 1
        shift = self.constraint.inverse_step + relative_shift * rate
        matrix, border = jacobian - shift * unknowns.mass, (self._columns, self._rows, self._corner)
        if isinstance(matrix, CoupledMatrix):
            damping = _DAMPING * typical_rate(self.linear, unknowns) * unknowns.mass
            return CoupledSolver(matrix, border, damping=damping, units=units)
        budget = iterations_for_factorisation(*unknowns.shape, unknowns.space.mesh.dimension)
        if len(self.neutral) or budget < FEWEST_ITERATIONS:
            return BorderedLU(matrix, *border)
        return SpeciesBlockSolver(matrix, border, species=unknowns.species, units=units, budget=budget)

    def step(self, position: Floats) -> Floats:
        """The Newton step from `position` with this Jacobian, as a change of the state and the parameter."""
        with np.errstate(all="ignore"):
            step = -self._as_change(self.factor.solve(self._residual(position)))
        if not np.isfinite(step).all():
            raise NotConverged("the Jacobian is singular")
        if self.constraint.normal is None:
            step[-1] = 0
        return step

    def tangent(self, near: "BorderedJacobian") -> Floats:
        """The unit tangent to the branch, on the side of the constraint's normal.

        Iterative refinement with the factors of the Jacobian `near` usually saves factorising this one.
        """
        metric, size = self.constraint.metric, len(self.position) - 1
        right_side = np.append(np.zeros(size + len(self._rows) - 1), 1.0)
        for bordered in (near, self) if len(near.neutral) == len(self.neutral) else (self,):
            found = bordered.factor.solve(right_side)
            for _ in range(6):
                state, rest = found[:size], found[size:]
                product = np.append(
                    self.linear.jacobian @ state + rest @ self._columns, self._rows @ state + self._corner @ rest
                )
                found = found + (change := bordered.factor.solve(right_side - product))
                if metric.length(self._as_change(change)) <= 1e-7 * metric.length(self._as_change(found)):
                    return metric.unit(self._as_change(found))
        return metric.unit(self._as_change(found))

    def motion_growth_rate(self) -> float:
        """The fastest growth along a shift or turn, which is 0 if the mesh keeps the symmetry.

        The forces that hold the state a little way along each of them show it.
        """
        neutral, size = self.neutral, len(self.position) - 1
        places = size + len(neutral.totals) + np.arange(len(neutral.motions))
        moves = np.zeros((len(places), size + len(self._rows)))
        moves[:, places] = neutral.motions @ self._rows[places - size].T
        forces = np.array([self.factor.solve(move)[places] for move in moves])
        return float(np.linalg.eigvals(-forces).real.max())

    def is_converged_to_rounding(self, position: Floats) -> bool:
        """Whether no residual is left but what rounding makes, and the forces on neutral modes."""
        size, residual = len(position) - 1, self._residual(position)
        left = residual[:size] - self.factor.solve(residual)[size:-1] @ self._columns[:-1]
        return bool(np.all(abs(left) <= 1e-13 * (abs(self.linear.jacobian) @ self.constraint.metric.units[:-1])))

    def _as_change(self, solution: Floats) -> Floats:
        """A solution of the bordered system without its forces."""
        return np.append(solution[: len(self.position) - 1], solution[-1])


class _BorderedSystem:
    """The steady equations with their constraint, as Newton's method in `fem_rd.newton` takes them."""

    def __init__(self, constraint: ArclengthConstraint, *, gives_up: bool = False) -> None:
        """With `gives_up`, it fails as soon as the second step with one Jacobian is much longer than the first."""
        self.constraint, self._gives_up = constraint, gives_up

    def linearise(self, x: Floats) -> None:
        self.jacobian, self._sizes = BorderedJacobian(self.constraint, x), list[float]()

    def iterate(self, x: Floats) -> Iterate:
        size = _max_norm(self.constraint, step := self.jacobian.step(x))
        if self._gives_up and len(self._sizes) == 1 and size > max(_ROUNDING_STEP, 2 * self._sizes[0]):
            raise NotConverged("Newton's method diverged")
        self._sizes.append(size)
        return Iterate(x + step, size, size <= _TOLERANCE)

    def is_rounding(self, x: Floats, size: float) -> bool:
        return size < _ROUNDING_STEP and self.jacobian.is_converged_to_rounding(x)

    def norm(self, change: Floats) -> float:
        return self.constraint.metric.length(change)


def correct(constraint: ArclengthConstraint, guess: Floats, patient: bool = False) -> tuple[Floats, BorderedJacobian]:
    """The corrector: the solution near `guess`, and the last Jacobian that was factorised.

    With `patient` it takes more Jacobians, and does not give up when a step grows.
    """
    system, jacobians = _BorderedSystem(constraint, gives_up=not patient), 15 if patient else 3
    system.linearise(guess)
    return simplified_newton(system, guess, iterations=12 * jacobians, jacobians=jacobians), system.jacobian


def solve_from_afar(constraint: ArclengthConstraint, guess: Floats, max_steps: int = 40) -> tuple[Floats, int]:
    """The solution from a guess that may be far, and the number of steps taken."""
    return damped_newton(_BorderedSystem(constraint), guess, iterations=max_steps)


def pseudo_transient(constraint: ArclengthConstraint, guess: Floats, max_steps: int = 200) -> tuple[Floats, int]:
    """The solution by pseudo-transient continuation, and the number of steps taken.

    Ever longer linearly implicit Euler steps end as Newton's. They serve where damping stalls, as among spots that
    are still moving. Kelley and Keyes (1998), SIAM J. Numer. Anal. 35, 508–523.
    """
    position, unknowns, start = guess, constraint.problem.unknowns, BorderedJacobian(constraint, guess)
    inverse_step = rate = typical_rate(start.linear, unknowns)
    # A drift may have to carry a front through the whole habitat, which is as many fronts wide as this.
    widths = np.ptp(first_log_scales(start.linear, start.neutral, unknowns, rate))
    for count in range(max_steps + int(_STEPS_PER_WIDTH * widths)):
        try:
            step = BorderedJacobian(replace(constraint, inverse_step=inverse_step), position).step(position)
            constraint.problem.residual(position + step)
        except NotConverged:
            inverse_step *= 4
            continue
        if (size := _max_norm(constraint, step)) < 3 * _TARGET_CHANGE:
            position = position + step
            if widths:  # behind such a front the state may be far larger than the start
                constraint = replace(constraint, metric=constraint.metric.enlarged_for(position[:-1]))
        inverse_step *= float(np.clip(size / _TARGET_CHANGE, 0.3, 4))
        if size < 1e-4 and inverse_step < 1e-5 * rate:
            position, more = solve_from_afar(constraint, position)
            return position, count + 1 + more
    raise NotConverged("Newton's method did not converge, nor did long steps in time")


def _max_norm(constraint: ArclengthConstraint, step: Floats) -> float:
    return float(abs(step / constraint.metric.units).max())
