"""The implicit part of a step on a habitat whose parts grow at different rates."""

from collections.abc import Callable

from fem_rd.arrays import Floats
from fem_rd.timestep.implicit import ImplicitSolver


class UnevenGrowthSolver(ImplicitSolver):
    """A Jacobian that is kept conserves the totals of the time at which it was evaluated, and those of no other.

    So the iteration works on the densities that the present amounts would have had then: S u, where S undoes the
    dilution since. With A = K − J, every iterate of

        (M + weight·A) S u⁺ = S·(right + weight·(N(u) − K u)) + weight·A S u

    keeps the present totals. That needs a diagonal M. With any other, the Jacobian is evaluated in each step.
    """

    def solve_diluted(
        self, time: float, guess: Floats, solve_linear: Callable[[Floats], Floats], *, right: Floats, weight: float
    ) -> Floats:
        """As `solve`, but `solve_linear` is given the whole right side."""
        if not all(space.lumped for space in self.problem.layout.spaces):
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
