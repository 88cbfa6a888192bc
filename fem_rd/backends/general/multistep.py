"""A step of a multistep scheme: programs for its right-hand side, and a sparse solve.

Whatever is implicit and not linear is iterated on as `ImplicitSolver` does, with the factor that is at hand.
"""

from collections.abc import Iterator
from operator import add, mul, sub
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sympy import Expr

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.general import workspace as w
from fem_rd.backends.general.dilution import diluted
from fem_rd.backends.general.method import CompiledMethod
from fem_rd.backends.general.programs import Number, Program, Vector
from fem_rd.backends.general.reductions import Summaries, are_finite, check_tried, summarise, summarise_line
from fem_rd.backends.general.solvers import SolverTable, find_solver, key_of
from fem_rd.backends.general.workspace import INVALID, LACKS_FACTOR, NOT_CONVERGED, VALID, Workspace, level, run
from fem_rd.backends.jit.intrinsics import address_of, copy_doubles
from fem_rd.backends.jit.kernel import Call, ControlKernel
from fem_rd.backends.jit.thread_team import together
from fem_rd.model.symbols import Less, OrderedSum, Where
from fem_rd.structs import struct
from fem_rd.terms.operations import Operand, Product, combined, is_fixed, total
from fem_rd.terms.reaction import Reaction, nodal_reactions
from fem_rd.timestep import implicit
from fem_rd.timestep.diluted_iteration import UnevenGrowthSolver, implicit_solver
from fem_rd.timestep.history import DelayWeights
from fem_rd.timestep.implicit import ImplicitSolver
from fem_rd.timestep.schemes.scheme import Memory, MultistepScheme, Step, Weights

_PREVIOUS, _RATES, _OLD_RATES, _LOADS, _OLD_LOADS = range(w.OWN_VECTORS, w.OWN_VECTORS + 5)
_IMPLICIT, _EXPLICIT, _CARRY, _NOW, _BEFORE, _NOISE_SHARE = range(w.OWN_NUMBERS, w.OWN_NUMBERS + 6)
_GUESS = _NOISE_SHARE + 1  # the first of the three `guess_weights`
_LAST_STEP = _GUESS + 3
_WEIGHTS, _RIGHT_SIDE, _SOLVE, _ITERATE = 1, 2, 4, 8  # the parts of a step, as bits


@struct
class _Task:
    parts: int = 0
    is_single: int = 0  # as in `solvers.key_of`


class _Arguments(NamedTuple):
    work: Workspace
    scheme: MultistepScheme
    task: _Task
    summaries: Summaries
    tried: Floats
    solvers: SolverTable
    explicit: Ints  # these four are programs
    source: Ints
    fixed: Ints
    remainder: Ints
    loads: Floats  # by the parity of the steps, what the state's memory holds
    guess: Floats
    defect: Floats
    norms: Floats  # summaries of the step's change, of a correction, of the defect, and of the correction before
    controlled: int  # as in `Problem`
    has_nonlinear_constraint: bool
    stiffest: Floats  # these two are one number each, the kept matrix's, as in `ImplicitSolver`
    steepest: Floats
    review: Floats  # its `next_review`, and `is_near`


class MultistepMethod(CompiledMethod):
    """The solve's right-hand side is M·`part` + `right`. That is `load`, with the remainder of the transport added."""

    scheme: MultistepScheme

    def programs(self) -> list[Program]:
        problem, size = self.problem, self.problem.layout.size
        self._iterated = implicit.iterated_terms(problem, solves_reactions=self.scheme.solves_reactions)
        self._iterates = bool(self._iterated and self.scheme.is_implicit)
        self._explicit = [term for term in problem.explicit_terms if term not in self._iterated]
        self._others = [term for term in self._explicit if not isinstance(term, Reaction)]
        self._moved_first = problem.limited_flows * self.scheme.keeps_positive
        self._others = [term for term in self._others if term not in self._moved_first]
        self._remembered = [name for name, terms in (("explicit", self._others), ("noise", problem.noise)) if terms]
        self._remembered += ["slope"] * self._iterates
        self._loads = np.zeros((2, len(self._remembered) * size))
        self._guess, self._defect = np.zeros((2, size * self._iterates))
        self._part, self._load = self.solvers.part, np.zeros(size) if self._iterates else self.solvers.right[:size]
        self._task, self._stiffest, self._steepest = _Task(), np.zeros(1), np.zeros(1)
        self._review = np.array([np.inf, 0.0])
        self._implicit: ImplicitSolver | None = None
        self._jacobian: sparse.csr_array | None = None

        zeros = [np.zeros(self.work.size)] * self.work.species
        sources = problem.operations(problem.source_terms if self.scheme.is_implicit else (), zeros)
        varies = not all(map(is_fixed, sources))
        load = self.maker.parts(self._load)
        added = [combined(mul, Number(0, _IMPLICIT), source, size=self.work.size) for source in sources]
        constant = not varies and any(np.asarray(source).any() for source in sources)
        outputs, loads = self._explicit_outputs(), self._explicit_loads(added if constant else None)
        self._has_load = bool(loads or varies or self._iterates)
        if self._has_load:
            outputs += [*loads] or [(vector, 0.0) for vector in load]
        later = [(vector, total([vector, each], self.work.size)) for vector, each in zip(load, added, strict=True)]
        return [self.maker.make(outputs), self.maker.make(later if varies else ()), self._fixed_program()]

    def _explicit_outputs(self) -> list[tuple[Vector, Operand]]:
        """The reactions; u + carry·(u − u⁻) + now·f + before·f⁻; and the guess of an iteration."""
        maker, model, size = self.maker, self.problem.model, self.work.size
        previous, rates, old_rates = map(maker.species, (_PREVIOUS, _RATES, _OLD_RATES))
        values: list[Operand] = [*maker.species(w.VALUES)]
        carry, now, before = (Number(0, index) for index in (_CARRY, _NOW, _BEFORE))
        reactions = nodal_reactions(self._explicit, self._inputs(), species=self.work.species)
        outputs = list(zip(rates, reactions, strict=True))
        if self._moved_first:
            masses = self.problem.layout.split(self.problem.mass_at(0.0).diagonal())
            moved = zip(values, self.problem.operations(self._moved_first, values), masses, strict=True)
            values = [combined(lambda u, x, m, dt: OrderedSum(u, dt * x / m), *each, now, size=size) for each in moved]
        for s, (part, f) in enumerate(zip(maker.parts(self._part), reactions, strict=True)):
            if self.scheme.keeps_positive and model.species[s] not in model.signed:
                outputs.append((part, self._at_end_of_step(s, combined(_patankar, values[s], f, now, size=size))))
            else:
                old = [self._from_last_step(s, x) for x in (previous[s], old_rates[s] if self._explicit else 0.0)]
                found = combined(_extrapolated, values[s], old[0], f, old[1], carry, now, before, size=size)
                outputs.append((part, self._at_end_of_step(s, found)))
        if self._iterates:
            (slopes, old_slopes), (a, b, c) = (
                self._remembered_vectors("slope"),
                (Number(0, _GUESS + k) for k in range(3)),
            )
            for s, guess in enumerate(maker.parts(self._guess)):
                change = combined(sub, values[s], previous[s], size=size)
                outputs.append((slopes[s], combined(mul, c, change, size=size)))
                found = combined(_guessed, values[s], change, old_slopes[s], a, b, size=size)
                is_signed = model.species[s] in model.signed
                outputs.append((guess, found if is_signed else combined(_not_negative, found, values[s], size=size)))
        return outputs

    def _explicit_loads(self, sources: list[Operand] | None) -> list[tuple[Vector, Operand]]:
        """`load`, and the parts of it that the next step needs; or nothing, if there are none."""
        problem, inputs, size = self.problem, self._inputs(), self.work.size
        addends: list[list[Operand]] = []
        outputs: list[tuple[Vector, Operand]] = []
        if not self.scheme.is_implicit:
            terms = problem.operations(problem.implicit_terms, inputs)
            addends.append([combined(mul, Number(0, _EXPLICIT), term, size=size) for term in terms])
        for name in (name for name in self._remembered if name != "slope"):
            new, old = self._remembered_vectors(name)
            if name == "noise":  # `carry` repeats a part of the last increment, and so of its noise: take that out
                found = problem.noise_operations(inputs, Number(0, w.STEP))
                weights, sign = (Number(0, _NOISE_SHARE), Number(0, _CARRY)), -1
            else:
                found, weights, sign = (
                    problem.operations(self._others, inputs),
                    (Number(0, _NOW), Number(0, _BEFORE)),
                    1,
                )
            outputs += zip(new, found, strict=True)
            pairs = [(x, self._from_last_step(s, y)) for s, (x, y) in enumerate(zip(found, old, strict=True))]
            addends.append(
                [combined(lambda x, y, a, b, s=sign: a * x + s * b * y, *xy, *weights, size=size) for xy in pairs]
            )
        addends = [[self._at_end_of_step(s, part) for s, part in enumerate(parts)] for parts in addends]
        sums = [total(parts, size) for parts in zip(*([sources] if sources else []), *addends, strict=True)]
        return outputs + list(zip(self.maker.parts(self._load), sums, strict=False))

    def _from_last_step(self, species: int, operand: Operand) -> Operand:
        """Diluted from then to the start of this step."""
        time = Number(0, w.TIME)
        earlier = combined(sub, time, Number(0, _LAST_STEP), size=self.work.size)
        return diluted(self.problem, species, operand, earlier, time)

    def _at_end_of_step(self, species: int, operand: Operand) -> Operand:
        """Diluted over this step."""
        time = Number(0, w.TIME)
        return diluted(
            self.problem, species, operand, time, combined(add, time, Number(0, w.STEP), size=self.work.size)
        )

    def _remembered_vectors(self, name: str) -> tuple[list[Vector], list[Vector]]:
        """Where this step writes an entry of the state's memory, and where the last one wrote it."""
        size, first = self.work.size, self._remembered.index(name) * self.problem.layout.size
        offsets = [8 * (first + s * size) for s in range(self.work.species)]
        return [Vector(size, _LOADS, at) for at in offsets], [Vector(size, _OLD_LOADS, at) for at in offsets]

    def _remainder_outputs(self, jacobian: sparse.csr_array) -> Iterator[tuple[Vector, Operand]]:
        """right = load + implicit·(N(x) − J x); and the defect, which is its change over the mass."""
        problem, maker, size = self.problem, self.maker, self.work.size
        values, parts = maker.species(w.VALUES), problem.layout.slices
        rights, loads, defects = map(maker.parts, (self.solvers.right, self._load, self._defect))
        scales = problem.layout.split(implicit.defect_scales(problem))
        delays = len(problem.model.delays)
        inputs = [*values, *map(maker.delayed, range(delays, 2 * delays))]
        for s, term in enumerate(problem.operations(self._iterated, inputs)):
            blocks = [(jacobian[parts[s], part], x) for part, x in zip(parts, values, strict=True)]
            linear = total([Product(block, x) for block, x in blocks if block.nnz], size)
            new = combined(
                lambda b, n, j, c: OrderedSum(b, c * (n - j)), loads[s], term, linear, Number(0, _IMPLICIT), size=size
            )
            yield rights[s], new
            yield defects[s], combined(lambda new, old, m: (new - old) * m, new, rights[s], scales[s], size=size)

    def _inputs(self) -> list[Operand]:
        delayed = map(self.maker.delayed, range(len(self.problem.model.delays)))
        return self.problem.non_local.linked_to([*self.maker.species(w.VALUES), *delayed])

    def _bind(self, programs: list[Program]) -> Call:
        explicit, source, fixed = (program.passes for program in programs)
        self._given = _Arguments(
            work=self.work,
            scheme=self.scheme,
            task=self._task,
            summaries=self.summaries,
            tried=self.tried,
            solvers=self.solvers.table,
            explicit=explicit,
            source=source,
            fixed=fixed,
            remainder=np.zeros((0, 3), dtype=np.int64),
            loads=self._loads,
            guess=self._guess,
            defect=self._defect,
            norms=np.zeros((4, *self.tried.shape)),
            controlled=self.problem.controlled,
            has_nonlinear_constraint=self.problem.has_nonlinear_constraint,
            stiffest=self._stiffest,
            steepest=self._steepest,
            review=self._review,
        )
        return _attempt.bind(self._given)

    @property
    def can_go_alone(self) -> bool:
        return self._has_started and not (self.scheme.solves_reactions and self.problem.has_growing_membrane)

    @property
    def _has_started(self) -> bool:
        return bool(self.scheme.order == 1 or self.state.steps_since_restart)

    def prepare(self, step: float) -> None:
        self._follow_jacobian()
        self.solvers.add(self.scheme.weights(step, step).implicit)

    def load(self, step: float, delays: DelayWeights) -> None:
        history = self.state.history
        self._at_end = history.weights_at_end(self.problem.model.lags, delays, step)
        self.work.load(self.state, delays, self._at_end)
        self._follow_jacobian()
        self._task.parts, self._task.is_single = _WEIGHTS | _RIGHT_SIDE | (_ITERATE if self._iterates else _SOLVE), 0
        for name, row in self._rows(self.state.steps - 1):
            row[:] = self.state.memory.get(name, 0.0)

    def take_over(self, last: Step) -> None:
        _, problem, state = self.call, self.problem, self.state
        inputs = problem.inputs(last.t, last.u, last.delayed)
        nodal = [term for term in self._explicit if term not in self._others]
        rates = problem.layout.vector((term.species, term.reaction_rate(last.t, inputs)) for term in nodal)
        state.rates[(state.steps - 1) % 2] = rates
        if self._others:
            state.memory["explicit"] = problem.load(self._others, last.t, last.u, last.delayed)

    def memory_after(self, steps: int) -> Memory:
        return {name: row.copy() for name, row in self._rows(steps)}

    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        self.load(step, delays)
        self._task.is_single, nominal = not nominal, nominal or step
        if self._has_started:
            self._run_parts(_WEIGHTS | _RIGHT_SIDE, step, nominal)
            return self._solve(step)
        # As `Sbdf2._first_step`: the mean of one and of two IMEX Euler steps.
        state, weight = self.state, self.scheme.weights(nominal, nominal).implicit
        _set_weights(self.work, Weights(weight, 0.0, carry=0.0, now=weight, before=0.0), weight / step)
        self._run_parts(_RIGHT_SIDE, step)
        self._solve(step)
        once, tried = state.level(1).copy(), state.level(1)
        if np.isfinite(once).all():
            self._part += once - self.problem.dilution(state.time, state.time + step) * state.level()
            self._solve(step)
            tried[:] = (once + tried) / 2
            if self.problem.model.compartments and self._others and not self.scheme.solves_reactions:
                delayed = state.history.read(self.problem, delays)
                change = self.problem.exchange_change(state.time, state.level(), once, delayed)
                dict(self._rows(state.steps))["explicit"] -= change / 2
        return self._run_parts(0, step) == VALID

    def _solve(self, step: float) -> bool:
        """With the right-hand side that has been computed. Returns whether the step is valid."""
        state, size = self.state, self.problem.layout.size
        if not (self._iterates and np.isfinite(self._part).all() and np.isfinite(self._load).all()):
            self.solvers.right[:size] = self._load
            return self._run_parts(_SOLVE, step) == VALID

        def iterate(guess: Floats) -> Floats | None:
            self._guess[:] = guess
            return None if self._run_parts(_ITERATE, step) == NOT_CONVERGED else state.level(1)

        def solve_linear(remainder: Floats) -> Floats:
            self.solvers.right[:size] = self._load + self.work.numbers[_IMPLICIT] * remainder
            self._run_parts(_SOLVE, step)
            return state.level(1).copy()

        assert self._implicit
        self._implicit.delayed = state.history.read(self.problem, self._at_end) if self.scheme.solves_reactions else ()
        guess = (self._guess if state.last_step else state.level()).copy()
        if isinstance(self._implicit, UnevenGrowthSolver):
            return self._solve_diluted(self._implicit, guess, step)
        state.level(1)[:] = self._implicit.solve(
            state.time + step, guess, solve_linear, weight=float(self.work.numbers[_IMPLICIT]), iterate_quickly=iterate
        )
        return self._run_parts(0, step) == VALID

    def _solve_diluted(self, solver: UnevenGrowthSolver, guess: Floats, step: float) -> bool:
        """As `_solve`. This solver scales the whole right side, so `part` is set aside meanwhile."""
        state, part, weight = self.state, self._part.copy(), float(self.work.numbers[_IMPLICIT])

        def solve_linear(right: Floats) -> Floats:
            self.solvers.right[: len(right)] = right
            self._run_parts(_SOLVE, step)
            return state.level(1).copy()

        right, self._part[:] = self.problem.mass_at(0.0) @ part + self._load, 0
        state.level(1)[:] = solver.solve_diluted(state.time + step, guess, solve_linear, right=right, weight=weight)
        self._part[:] = part
        return self._run_parts(0, step) == VALID

    def _run_parts(self, parts: int, step: float, nominal: float = 0.0) -> int:
        self._follow_jacobian()
        self._task.parts = parts
        if parts & (_SOLVE | _ITERATE):
            self.solvers.add(float(self.work.numbers[_IMPLICIT]), is_single=bool(self._task.is_single))
        return int(self.maker.run(self.call, step, nominal))

    def _follow_jacobian(self) -> None:
        """Make the solvers and the remainder's program those of the Jacobian that the state's memory names."""
        _, self.solvers.has_load = self.call, self._has_load
        if not self._iterates:
            self.solvers.use(self.problem.stiffness)
            return
        if not self._implicit or self._implicit.state is not self.state:
            self._implicit = implicit_solver(self.problem, self.state, solves_reactions=self.scheme.solves_reactions)
        self.solvers.use(self._implicit.stiffness)
        self._review[:] = self._implicit.next_review, self._implicit.is_near
        if self._jacobian is not self._implicit.jacobian:
            self._jacobian = self._implicit.jacobian
            self._stiffest[0], self._steepest[0] = self._implicit.stiffest, self._implicit.steepest
            remainder = self.maker.make(self._remainder_outputs(self._jacobian))
            self.call = _attempt.bind(self._given._replace(remainder=remainder.passes))
            self.maker.forget_unused_matrices()

    def _rows(self, steps: int) -> Iterator[tuple[str, Floats]]:
        return zip(self._remembered, self._loads[steps % 2].reshape(-1, self.problem.layout.size), strict=True)


def _extrapolated(*symbols: Expr) -> Expr:
    u, earlier, f, old_f, carry, now, before = symbols
    return OrderedSum(u, carry * (u - earlier) + now * f + before * old_f)


def _guessed(*symbols: Expr) -> Expr:
    u, change, old_slope, a, b = symbols
    return OrderedSum(u, a * change + b * old_slope)


def _not_negative(guess: Expr, u: Expr) -> Expr:
    return Where(Less(guess, 0), Where(Less(u, 0), guess, u / 2), guess)


def _patankar(u: Expr, f: Expr, step: Expr) -> Expr:
    """With the net rate per head r = f/u: u·(1 + step·r) where it is positive, else u/(1 − step·r)."""
    return Where(Less(step * f, 0), u * OrderedSum(u / OrderedSum(u, -step * f), 0), OrderedSum(u, step * f))


def _set_weights(work: Workspace, weights: Weights, noise_share: float) -> None:
    numbers = work.numbers
    numbers[_IMPLICIT], numbers[_EXPLICIT], numbers[_CARRY], numbers[_NOW], numbers[_BEFORE] = weights
    numbers[_NOISE_SHARE] = noise_share


@ControlKernel
def _attempt(given: _Arguments, step: float, nominal: float) -> int:
    """The parts of a step that the task names. With none, the step that has been tried is only checked."""
    work, numbers, parts, at = given.work, given.work.numbers, given.task.parts, given.work.position
    if parts & _WEIGHTS:
        weights = given.scheme.weights(step, at.last_step or step)
        _set_weights(work, weights, 1.0)
        shared = given.scheme.weights(nominal, nominal).implicit
        if abs(weights.implicit - shared) <= 1e-12 * shared:
            numbers[_IMPLICIT] = shared
    solver = find_solver(given.solvers, key_of(numbers[_IMPLICIT], given.task.is_single != 0))
    if parts & (_SOLVE | _ITERATE) and solver < 0:
        return LACKS_FACTOR
    if parts & _RIGHT_SIDE:
        _compute_right_side(given, step)
        if not parts & (_SOLVE | _ITERATE):
            return INVALID
    if parts & _ITERATE:
        return _iterate(given, solver, step)
    if parts & _SOLVE:
        together(work.team, given.solvers.calls[solver, 0], given.solvers.calls[solver, 1])
    return VALID if check_tried(given.summaries, given.tried) else INVALID


def _compute_right_side(given: _Arguments, step: float) -> None:
    work, addresses, at = given.work, given.work.addresses, given.work.position
    w.begin_step(work, step)
    addresses[_PREVIOUS], addresses[_RATES], addresses[_OLD_RATES] = (
        level(work, -1),
        w.rates(work, 0),
        w.rates(work, -1),
    )
    addresses[_LOADS] = address_of(given.loads[at.steps & 1])
    addresses[_OLD_LOADS] = address_of(given.loads[~at.steps & 1])
    numbers = work.numbers
    numbers[_LAST_STEP] = at.last_step
    numbers[_GUESS], numbers[_GUESS + 1], numbers[_GUESS + 2] = implicit.guess_weights(
        step, at.last_step, at.steps - at.restarted
    )
    run(work, given.explicit)
    work.numbers[w.TIME] = at.time + step
    run(work, given.source)
    run(work, given.fixed)


def _iterate(given: _Arguments, solver: int, step: float) -> int:
    """As `ImplicitSolver._iterate_quickly`."""
    work, summaries, values = given.work, given.summaries, given.tried[: given.controlled]
    change, correction, defect, earlier = given.norms[0], given.norms[1], given.norms[2], given.norms[3]
    guess, tried, last = address_of(given.guess), level(work, 1), 1e300
    if work.position.time + step > given.review[0]:
        return NOT_CONVERGED
    stands = given.review[1] != 0 and work.position.steps - work.position.restarted > 1
    work.addresses[w.VALUES] = guess
    run(work, given.remainder)
    for count in range(implicit.MOST_QUICK_ITERATIONS):
        together(work.team, given.solvers.calls[solver, 0], given.solvers.calls[solver, 1])
        outcome = VALID if check_tried(summaries, given.tried) else INVALID
        if not are_finite(given.tried):
            break
        if stands and outcome == VALID:
            return outcome
        summarise_line(summaries, level(work, 0), tried, 0.0, 1.0, change)
        summarise_line(summaries, guess, tried, 0.0, 1.0, correction)
        has_settled = implicit.is_small(correction, change, values, implicit.TOLERANCE, 1.0)
        if count and not has_settled:
            has_settled = implicit.is_mild(correction, earlier, change, values, 1.0)
        if has_settled and work.numbers[_IMPLICIT] * given.steepest[0] <= implicit.STIFF_JACOBIAN:
            return outcome
        copy_doubles(address_of(earlier), address_of(correction), correction.size)
        size = implicit.relative_size(correction, values)
        is_slow = size > implicit.QUICK_CONTRACTION * last
        if is_slow and not has_settled:
            break
        work.addresses[w.VALUES], last = tried, size
        run(work, given.remainder)
        summarise(summaries, address_of(given.defect), defect)
        rounding, is_finite = 1 + work.numbers[_IMPLICIT] * given.stiffest[0], are_finite(defect)
        if has_settled and (
            not is_finite or implicit.is_small(defect, change, values, implicit.DEFECT_TOLERANCE, rounding)
        ):
            return outcome
        is_bounded = not given.has_nonlinear_constraint and is_finite
        if is_bounded and implicit.is_mild(defect, correction, change, values, rounding):
            return outcome
        if is_slow or (count + 1 >= implicit.QUICK_ITERATIONS and not has_settled):
            break
        copy_doubles(guess, tried, len(given.guess))
    return NOT_CONVERGED
