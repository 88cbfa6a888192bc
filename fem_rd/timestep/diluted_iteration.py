"""The implicit part of a step on a habitat whose parts grow at different rates."""

from collections.abc import Callable

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.timestep.implicit import ImplicitSolver
from fem_rd.timestep.state import State


class UnevenGrowthSolver(ImplicitSolver):
    """A Jacobian that is kept conserves the totals of the time at which it was evaluated, and those of no other.

    So the iteration works on the densities that the present amounts would have had then: S u, where S undoes the
    dilution since. With A = K − J, every iterate of

        (M + weight·A) S u⁺ = S·(right + weight·(N(u) − K u)) + weight·A S u

    keeps the present totals. That needs M S = S M, which a diagonal M or one factor for each species gives. Otherwise
    the Jacobian is evaluated in each step.
    """

    def solve_diluted(
        self, time: float, guess: Floats, solve_linear: Callable[[Floats], Floats], *, right: Floats, weight: float
    ) -> Floats:
        """As `solve`, but `solve_linear` is given the whole right side."""
        problem = self.problem
        is_held = any(each.condition.kind != "absent" for each in problem.dirichlet.conditions)
        if (problem.grows_unevenly or is_held) and not all(space.lumped for space in problem.layout.spaces):
            self._keep(guess, time, self._extent)
        return self.solve(
            time, guess, lambda rest: solve_linear(self._undo * right + weight * rest) / self._undo, weight=weight
        )

    @property
    def _undo(self) -> Floats:
        """S. Fixed values are left as they are."""
        assert self.problem.stretched
        volumes = self.problem.stretched.volumes
        ratios = volumes(self._time) / volumes(float(self.state.memory["linearised at"]))
        ratios[self.problem.dirichlet.indices] = 1
        return ratios

    def _remainder(self, x: Floats) -> Floats:
        problem, kept = self.problem, self.stiffness
        load = problem.load(self.terms, self._time, x, self._delayed_for(x)) - problem.stiffness @ x
        return self._undo * load + kept @ (self._undo * x)


def implicit_solver(problem: Problem, state: State, *, solves_reactions: bool) -> ImplicitSolver:
    """A membrane grows at another rate than its bulk. That matters once their exchange is iterated on."""
    is_uneven = problem.grows_unevenly or (solves_reactions and problem.has_growing_membrane)
    return (UnevenGrowthSolver if is_uneven else ImplicitSolver)(problem, state, solves_reactions=solves_reactions)
