"""The implicit part of a step where it is not linear or changes in time, solved by Newton's method."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.newton import Iterate, NotConverged, simplified_newton
from fem_rd.problem import Problem
from fem_rd.terms.term import Term
from fem_rd.timestep.samples import GREATEST, LEAST, largest_size
from fem_rd.timestep.scaled_diffusion import are_near, time_factors
from fem_rd.timestep.short_delays import OverlappingStep, overlap_matrix
from fem_rd.timestep.state import State

TOLERANCE = 1e-4  # of a correction, beside the step's own change
QUICK_ITERATIONS, QUICK_CONTRACTION = 10, 0.5  # within which a Jacobian that is at hand must converge
MOST_QUICK_ITERATIONS = 40  # with those that only bring the defect down
STIFF_JACOBIAN = 10  # weight × `steepest`, above which a small correction does not show that the error is small
DEFECT_TOLERANCE = 1e-3  # of the defect then, beside the step's own change
_ITERATIONS, _JACOBIANS = 30, 2
_STEPS_AHEAD = 2000  # over which a review looks
_STEPS_PER_FACTOR = 100  # that a new factor must serve for, to be worth its cost
# What J holds: the terms that are not mild, within each species; all terms, within each species; or everything.
_STIFF, _UNCOUPLED, _COUPLED = -1, 0, 1

Quick = Callable[[Floats], Floats | None]  # from a guess to the solution, or to None if it is slow to converge


class ImplicitSolver:
    """Solves M u − weight·(source − K u + N(u)) = right, where N is the sum of the nonlinear terms.

    With `solves_reactions`, the reactions are among those.

    With a Jacobian J of N that is kept from step to step, an iteration is the linear solve

        (M + weight·(K − J)) u⁺ = right + weight·(source + N(u) − J u),

    so every iterate conserves what the transport conserves. The first is an IMEX step in which N − J is explicit.
    Its guess is a parabola, which errs about as much as the scheme does. So it stands if the change of N − J over it
    shows that part to be mild.

    Where stiffness has ended since J was evaluated, J makes the corrections tiny however large the error is. So with a
    stiff J the defect, which is what an iterate leaves of the equation, must be small too.

    J leaves out the mild terms and the coupling of the species for as long as the iteration converges, so that each
    species has a small factor of its own. The state's memory says where J was evaluated and what it holds, so a
    resumed run iterates as an unbroken one.
    """

    def __init__(self, problem: Problem, state: State, *, solves_reactions: bool = False) -> None:
        self.problem, self.state, self.solves_reactions = problem, state, solves_reactions
        self.terms = iterated_terms(problem, solves_reactions=solves_reactions)
        self.delayed: Sequence[Floats] = ()  # at the end of the step; the back end sets them
        self.overlap: OverlappingStep | None = None  # which takes their place if they depend on its result
        self.reads_history = solves_reactions or problem.model.has_delayed_transport
        self._point: Floats | None = None
        self._factors = time_factors(problem, self.terms)

    @property
    def stiffness(self) -> sparse.csr_array:
        """K − J. It is the same object for as long as J is kept, and so are the factors that belong to it.

        `jacobian` is then J, and `stiffest` the greatest ratio of a diagonal entry of K − J to that of M.
        `steepest` is that of J alone.
        """
        problem, memory = self.problem, self.state.memory
        if not self.terms:
            return problem.stiffness
        if "linearised" not in memory:
            values, is_coupled = self.state.level(), self.solves_reactions or problem.model.constrained
            self._keep(
                values, self.state.time, _COUPLED if is_coupled else _STIFF, problem.undelayed(values, self.state.time)
            )
        if memory["linearised"] is not self._point:
            self._point, time = memory["linearised"], float(memory["linearised at"])
            terms = [term for term in self.terms if self._extent > _STIFF or not term.is_mild]
            self.jacobian = problem.iteration_matrix(
                terms, time, self._point, couples_species=self._extent == _COUPLED, delayed=self._delayed_then
            )
            if (shares := memory.get("linearised shares")) is not None:
                delayed = self._delayed_then
                self.jacobian += overlap_matrix(problem, terms, time, self._point, delayed=delayed, shares=shares)
            # sqrt(u) has no slope at 0. Any finite one will do, since the iteration corrects for it.
            self.jacobian.data[~np.isfinite(self.jacobian.data)] = 0
            self._stiffness = problem.stiffness - self.jacobian if self.jacobian.nnz else problem.stiffness
            self._scales = defect_scales(problem)
            self.stiffest = float(np.max(abs(self._stiffness.diagonal()) * self._scales))
            self.steepest = float(np.max(abs(self.jacobian.diagonal()) * self._scales))
        return self._stiffness

    def solve(
        self,
        time: float,
        guess: Floats,
        solve_linear: Callable[[Floats], Floats],
        *,
        weight: float,
        iterate_quickly: Quick | None = None,
    ) -> Floats:
        """For the step that ends at `time`. `solve_linear` is given N(u) − J u, and returns u⁺.

        `iterate_quickly` is a faster form of this class's own method of that name.
        """
        state, problem, self._time, self._solve_linear = self.state, self.problem, time, solve_linear
        self._weight, quickly = weight, iterate_quickly or self._iterate_quickly
        if time > self.next_review:
            self._review(time)
        if (found := quickly(guess)) is not None:
            return found
        has_value = np.isfinite(problem.load(self.terms, time, guess, self.delayed)).all()
        if not has_value and (found := quickly(guess := state.level())) is not None:
            return found
        if self._extent < _COUPLED and _couples_species(problem):
            for extent in (_UNCOUPLED, _COUPLED):
                self._keep(guess, time, extent)
                if (found := quickly(guess)) is not None:
                    return found
        # The guess or the Jacobian is far off. Going on with them could lead to another root, such as a negative one.
        self.linearise(state.level())
        can_retry = self.solves_reactions and "rates due" in state.memory  # automatic steps, which can be shortened
        try:
            return simplified_newton(
                self, state.level().copy(), iterations=_ITERATIONS, jacobians=_JACOBIANS if can_retry else np.inf
            )
        except NotConverged:
            self._keep(state.level(), state.time, self._extent)
            raise NotConverged(
                f"the implicit {'step' if self.solves_reactions else 'transport'} does not converge"
            ) from None

    @property
    def next_review(self) -> float:
        """The latest end of a step for which `is_near` is known."""
        return float(self.state.memory.get("next review", -np.inf)) if self._factors else np.inf

    @property
    def is_near(self) -> bool:
        """Whether J is so near that a valid iterate from a parabola stands: see `scaled_diffusion.py`."""
        return bool(self._factors and self.state.memory.get("is near"))

    def _review(self, end: float) -> None:
        """Before the step that has this end. J is evaluated again if that saves the iterations of enough steps."""
        state, problem, _ = self.state, self.problem, self.stiffness
        times = end + (end - state.time) * np.arange(_STEPS_AHEAD)
        is_near = are_near(problem, self._factors, float(state.memory["linearised at"]), times)
        if not is_near[0] and (then := are_near(problem, self._factors, end, times))[:_STEPS_PER_FACTOR].all():
            self._keep(state.level(), end, self._extent)
            is_near = then
        count = int(np.argmin(np.r_[is_near, False])) or _STEPS_PER_FACTOR
        state.memory |= {"next review": np.array(times[count - 1]), "is near": np.array(float(is_near[0]))}

    def linearise(self, x: Floats) -> None:
        self._keep(x, self._time, _COUPLED)

    def iterate(self, x: Floats) -> Iterate:
        if not np.isfinite(remainder := self._remainder(x)).all():
            raise NotConverged("a term has no finite value")
        found = self._solve_linear(remainder)
        correction, change, values = map(self._extremes, (found - x, found - self.state.level(), found))
        is_converged = is_small(correction, change, values, TOLERANCE, 1.0)
        if is_converged and self._weight * self.steepest > STIFF_JACOBIAN:
            is_converged = self._is_solved(self._defect(remainder, self._remainder(found)), change, values)
        return Iterate(found, relative_size(correction, values), is_converged)

    def is_rounding(self, x: Floats, size: float) -> bool:
        return size < 1e-10

    def _iterate_quickly(self, guess: Floats) -> Floats | None:
        """With the Jacobian that is at hand. The defect bounds the next correction, as diffusion only smooths it."""
        x, remainder, last, earlier = guess, self._remainder(guess), 1e300, None
        for count in range(MOST_QUICK_ITERATIONS):
            if not np.isfinite(found := self._solve_linear(remainder)).all():
                break
            stands = self.is_near and self.state.steps_since_restart > 1
            if stands and (self.problem.layout.minima(found) >= self.state.floors).all():
                return found
            correction, change, values = map(self._extremes, (found - x, found - self.state.level(), found))
            has_settled = is_small(correction, change, values, TOLERANCE, 1.0)
            has_settled |= earlier is not None and is_mild(correction, earlier, change, values, 1.0)
            if has_settled and self._weight * self.steepest <= STIFF_JACOBIAN:
                return found
            is_slow = (size := relative_size(correction, values)) > QUICK_CONTRACTION * last
            if is_slow and not has_settled:
                break
            x, last, earlier, before, remainder = found, size, correction, remainder, self._remainder(found)
            defect = self._defect(before, remainder)
            if has_settled and self._is_solved(defect, change, values):
                return found
            is_bounded = not self.problem.has_nonlinear_constraint  # whose defect has no mass to be measured by
            if is_bounded and is_mild(defect, correction, change, values, 1 + self._weight * self.stiffest):
                return found
            if is_slow or (count + 1 >= QUICK_ITERATIONS and not has_settled):
                break
        return None

    def _defect(self, before: Floats, after: Floats) -> Floats:
        """From the remainders on both sides of an iteration."""
        return self._extremes(self._weight * (after - before) * self._scales)

    def _is_solved(self, defect: Floats, change: Floats, values: Floats) -> bool:
        """For an iterate that has settled. If a term has no value there, the next step says so."""
        rounding = 1 + self._weight * self.stiffest
        return not np.isfinite(defect).all() or is_small(defect, change, values, DEFECT_TOLERANCE, rounding)

    def _remainder(self, x: Floats) -> Floats:
        _ = self.stiffness
        return self.problem.load(self.terms, self._time, x, self._delayed_for(x)) - self.jacobian @ x

    def _delayed_for(self, x: Floats) -> Sequence[Floats]:
        return self.overlap(x) if self.overlap else self.delayed

    def _extremes(self, vector: Floats) -> Floats:
        layout = self.problem.layout
        return np.column_stack([np.zeros(len(layout.species)), layout.minima(vector), layout.maxima(vector)])[
            : self.problem.controlled
        ]

    @property
    def _extent(self) -> int:
        return int(self.state.memory.get("coupled", _COUPLED))  # it always was, where a checkpoint does not say

    def _keep(self, values: Floats, time: float, extent: int, delayed: Sequence[Floats] = ()) -> None:
        self.state.memory |= {"linearised": values.copy(), "linearised at": np.array(time)}
        self.state.memory.pop("next review", None)
        self.state.memory.pop("is near", None)
        self.state.memory["coupled"] = np.array(float(extent))
        if self.overlap:
            self.state.memory["linearised shares"] = self.overlap.shares
        else:
            self.state.memory.pop("linearised shares", None)
        if self.reads_history:
            delayed = delayed or self.delayed
            self.state.memory |= {f"linearised delay {d}": each.copy() for d, each in enumerate(delayed)}
        if self.solves_reactions:
            self.state.memory["linearisations"] = np.array(self.state.memory.get("linearisations", 0.0) + 1)

    @property
    def _delayed_then(self) -> list[Floats]:
        delays = range(len(self.problem.model.past_symbols) * self.reads_history)
        return [self.state.memory[f"linearised delay {d}"] for d in delays]


def iterated_terms(problem: Problem, *, solves_reactions: bool) -> tuple[Term, ...]:
    """Those of an implicit scheme that are not in the stiffness matrix.

    Limited advection is never among them: an iteration that stops short of the solution would not keep its bounds.
    """
    reactions = tuple(term for term in problem.explicit_terms if term not in problem.limited_flows)
    return problem.nonlinear_terms + reactions * solves_reactions


def forget_jacobian(state: State) -> None:
    """For a change of scheme, after which other terms may be iterated on."""
    state.memory.pop("linearised", None)
    state.memory.pop("slope", None)


def guess_and_slope(problem: Problem, state: State, step: float) -> tuple[Floats, Floats]:
    """The guess for a step, and the `slope` that the state's memory must have after it.

    A density is not guessed to turn negative, where a root or a logarithm of it would have no value.
    """
    a, b, c = guess_weights(step, state.last_step, state.steps_since_restart)
    change = state.level() - state.level(-1)
    guess = state.level() + a * change + b * state.memory.get("slope", 0.0)
    return np.where(problem.is_density & (guess < 0) & (state.level() >= 0), state.level() / 2, guess), c * change


def _couples_species(problem: Problem) -> bool:
    symbols = problem.model.symbols
    return any(term.symbols & (set(symbols) - {symbols[term.species]}) for term in problem.nonlinear_terms)


def defect_scales(problem: Problem) -> Floats:
    """1 over the diagonal of the mass matrix, and 0 where a value is fixed or has no mass."""
    mass = problem.mass_at(0.0).diagonal()
    scales = np.divide(1, mass, out=np.zeros(len(mass)), where=mass != 0)
    scales[problem.dirichlet.indices] = 0
    return scales


# Compiled code runs the functions below too. Their tables have a row for each species, as `Backend.statistics`.


def guess_weights(step: float, last: float, steps_since_restart: int) -> tuple[float, float, float]:
    """The a, b and c of the guess u + a·(u − u⁻) + b·slope⁻, and of the slope c·(u − u⁻) for the next step.

    It is the parabola through the last three steps, if the last two were equally long.
    """
    if not last:
        return 0.0, 0.0, 0.0
    bend = step * (step + last) / (2 * last) if steps_since_restart > 1 else 0.0
    return (step + bend) / last, -bend, 1 / last


def is_small(correction: Floats, change: Floats, values: Floats, tolerance: float, rounding: float) -> bool:
    """Whether a correction is small beside a step's change, or is no more than so many times the values' rounding.

    Its range in space is held to that of the change too, so that a tiny pattern on a state that moves as a whole is
    solved for.
    """
    for s in range(len(values)):
        floor = 1e-14 * rounding * (largest_size(values[s]) + 1e-300)
        if not largest_size(correction[s]) <= tolerance * largest_size(change[s]) + floor:
            return False
        spread = change[s, GREATEST] - change[s, LEAST]
        if not correction[s, GREATEST] - correction[s, LEAST] <= tolerance * spread + floor:
            return False
    return True


def is_mild(defect: Floats, correction: Floats, change: Floats, values: Floats, rounding: float) -> bool:
    """Whether an iterate may stand. A parabola's errors die out if each iteration shrinks them sevenfold."""
    return is_small(defect, correction, values, 0.125, rounding) and is_small(defect, change, values, 0.01, rounding)


def relative_size(correction: Floats, values: Floats) -> float:
    size = 0.0
    for s in range(len(values)):
        size = max(size, largest_size(correction[s]) / (largest_size(values[s]) + 1e-300))
    return size
