"""What the shortest waves say of equations with constraints, higher derivatives or terms nonlinear in gradients.

The coefficients are frozen at each of some sites, and the constrained species are eliminated. The equations are
ill-posed if the rate of growth of a plane wave has no bound. That is Petrovskii's condition: see Kreiss and Lorenz
(1989), Initial-Boundary Value Problems and the Navier–Stokes Equations, chapter 2.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.constraints import eliminated
from fem_rd.delayed_diffusion import refuse_unopposed_delay
from fem_rd.errors import ScenarioError, point_text
from fem_rd.fem.boundaries import whole_edge
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.linearised_transport import linearised
from fem_rd.model.symbols import TIME
from fem_rd.model.transport import Advection, Transport
from fem_rd.problem import Problem
from fem_rd.terms.nonlinear_gradient import NonlinearGradient

_SITES = 300  # that are looked at, besides those at which a coefficient is least or greatest
_WAVENUMBERS = np.array([25.0, 100.0, 400.0])  # times the spacing
_REMEDY = (
    "The highest derivative must damp, as lap(u) and -lap(lap(u)) do, and a flux must grow with the gradient that "
    "drives it."
)


class _Frozen(NamedTuple):
    """The equations at some sites. A wave exp(i k·x) has the matrix reaction + i kₐ flowₐ − kₐ k_b diffusionₐ_b."""

    points: Floats
    reaction: Floats  # (sites, species, species)
    flow: Floats  # (sites, axes, species, species)
    diffusion: Floats  # (sites, axes, axes, species, species)
    carried: Floats  # the part of `flow` that is due to terms nonlinear in gradients

    def matrices(self, wavevectors: Floats, evolving: int) -> np.ndarray:
        """For (wavenumbers, sites, axes), with the constraints eliminated."""
        whole = self.reaction + 1j * np.einsum("ksa,saij->ksij", wavevectors, self.flow)
        whole -= np.einsum("ksa,ksb,sabij->ksij", wavevectors, wavevectors, self.diffusion)
        return np.nan_to_num(eliminated(whole, evolving), posinf=0, neginf=0)

    def directions(self, evolving: int) -> Iterator[Floats]:
        """Each is (sites, axes): the axes, their diagonals, and that in which each species diffuses least."""
        axes = np.eye(self.points.shape[1])
        diagonals = [(a + sign * b) / 2**0.5 for a, b in combinations(axes, 2) for sign in (1, -1)]
        yield from (np.broadcast_to(direction, self.points.shape) for direction in (*axes, *diagonals))
        for own in (self.diffusion[..., i, i] for i in range(evolving) if diagonals):
            yield np.linalg.eigh(own + own.mT)[1][..., 0]


def refuse_ill_posed(problem: Problem, values: Floats, time: float) -> None:
    """Check the equations at these values of the species, and the boundary conditions of their higher derivatives."""
    refuse_unopposed_delay(problem, values, time)
    model = problem.model
    if not (model.constrained or model.gradient_terms):
        return
    for space in dict.fromkeys(problem.layout.spaces):
        frozen = _freeze(problem, values, time, space)
        for species, point in _unbounded_growth(problem, frozen):
            reason = f"the equations are ill-posed: {_growth_text(problem, species, point, time)}"
            raise ScenarioError(reason, _REMEDY, model.places[species])
        if model.auxiliary_count:
            _refuse_third_order_at_sides(problem, frozen, space)
    if model.auxiliary_count:
        _refuse_gradients_at_sides(problem)


def short_wave_warnings(problem: Problem, values: Floats, time: float) -> list[str]:
    """That the equations have become ill-posed, or that a term nonlinear in gradients carries too fast for the mesh."""
    model = problem.model
    if not (model.constrained or model.gradient_terms):
        return []
    spaces = dict.fromkeys(problem.layout.spaces)
    return [text for space in spaces for text in _warnings_of(problem, _freeze(problem, values, time, space), time)]


def _warnings_of(problem: Problem, frozen: _Frozen, time: float) -> list[str]:
    model, spacing = problem.model, problem.layout.space.spacing
    warnings = [
        f"The equations have become ill-posed, so the mesh decides the result: {_growth_text(problem, *found, time)}. "
        f"{_REMEDY}"
        for found in _unbounded_growth(problem, frozen)
    ][:1]
    for i in (i for i in model.evolving if not (warnings or model.is_of_higher_order(i))):
        velocity = frozen.carried[..., i, i]
        speed = np.linalg.norm(velocity, axis=1)
        along = np.einsum("sa,sb,sab->s", velocity, velocity, frozen.diffusion[..., i, i])
        with np.errstate(all="ignore"):
            peclet = np.where((speed > 0) & (along >= 0), speed**3 * spacing / (2 * along + 0.0), 0)
        if peclet[worst := int(peclet.argmax())] > 1 + 1e-9:
            finer = spacing / peclet[worst]
            warnings.append(
                f"The cell Péclet number of {model.species[i]}, speed·spacing/(2·diffusivity), is {peclet[worst]:.3g} "
                f"at {point_text(frozen.points[worst])}, t = {time:g}, where a function of its gradient carries it. "
                "Above 1, kinks make wiggles that are not real. "
                + (f"Use a spacing below {finer:.3g}." if finer else "Give it some diffusion.")
            )
    return warnings


def _growth_text(problem: Problem, species: int, point: Floats, time: float) -> str:
    name, where = problem.model.species[species], f"{point_text(point)}, t = {time:g}"
    return f"at {where}, the shorter a wave of {name}, the faster it grows, without bound"


def _short_waves(problem: Problem, frozen: _Frozen, direction: Floats) -> np.ndarray:
    """(wavenumbers, sites, evolving species, evolving species)."""
    wavenumbers = _WAVENUMBERS[:, None, None] / problem.layout.space.spacing
    return frozen.matrices(wavenumbers * direction, len(problem.model.evolving))


def _unbounded_growth(problem: Problem, frozen: _Frozen) -> Iterator[tuple[int, Floats]]:
    """A species and a place for each direction in which there is some."""
    for direction in frozen.directions(len(problem.model.evolving)):
        roots = np.linalg.eigvals(matrices := _short_waves(problem, frozen, direction))
        growth = roots.real.max(axis=-1)
        is_unbounded = (growth > 1e-10 * abs(roots).max(axis=-1)).all(axis=0) & (growth[1:] > 1.9 * growth[:-1]).all(0)
        if is_unbounded.any():
            worst = int(np.argmax(growth[-1] * is_unbounded))
            yield int(matrices[-1, worst].diagonal().real.argmax()), frozen.points[worst]


def _refuse_third_order_at_sides(problem: Problem, frozen: _Frozen, space: Space) -> None:
    """Such an equation takes two conditions at one end and one at the other. The auxiliary field would give four."""
    axes = np.eye(frozen.points.shape[1])
    for axis in (axis for axis in range(len(axes)) if axis not in space.periodic and whole_edge(space)):
        matrices = _short_waves(problem, frozen, np.broadcast_to(axes[axis], frozen.points.shape))
        _, low, high = abs(np.linalg.eigvals(matrices)).max(axis=-1)
        if (is_third := (high > 4**2.5 * low) & (high < 4**3.5 * low)).any():
            species = int(abs(matrices[-1, is_third.argmax()]).max(axis=1).argmax())
            raise ScenarioError(
                f"the highest derivative along {'xyz'[axis]} is a third one, which is ill-posed between closed sides",
                f"Make {'xyz'[axis]} periodic, or add a fourth derivative that damps, such as -0.01*lap(lap(u)).",
                problem.model.places[species],
            )


def _refuse_gradients_at_sides(problem: Problem) -> None:
    """An auxiliary field takes the gradient within it to be 0 at a side. Only an equation of higher order can agree."""
    model = problem.model
    inner = [term for term in problem.terms if term.species in model.auxiliary]
    for condition in (each.condition for each in problem.boundary_conditions):
        symbol = model.symbols[condition.species]
        for term in (term for term in inner if symbol in term.symbols):
            if not model.is_of_higher_order(condition.species):
                raise ScenarioError(
                    f"this condition gives {symbol} a gradient across the side, and the higher derivative of {symbol} "
                    f"in {term.place.key} needs that to be 0",
                    "Name the inner derivative under `constraints`, and give it a boundary condition of its own.",
                    condition.place,
                )


def _freeze(problem: Problem, values: Floats, time: float, space: Space) -> _Frozen:
    """The equations of the species that have this space. The others are held."""
    model, own = problem.model, [i for i, each in enumerate(problem.layout.spaces) if each is space]
    coefficients = problem.coefficients[own[0]]
    nonlinear = [term for term in problem.terms if isinstance(term, NonlinearGradient) and term.species in own]
    sites, inputs = (
        nonlinear[0].sites if nonlinear else space.flux_sites,
        problem.inputs(time, values, problem.undelayed(values)),
    )
    (count, axes), n = sites.points.shape, len(model.species)
    state = {u: sites.values @ space.on_nodes(part) for u, part in zip(model.inputs, inputs, strict=True)}

    def row(factor: Expr, carried: Expr, slopes: dict[Symbol, Floats]) -> dict[int, Floats]:
        entries = _row(factor, carried, model.symbols)
        known = {**coefficients.known(entries.values(), sites), **state, **slopes, TIME: time}
        found = formulas(tuple(entries.values()), model.symbols)(known)
        return {j: np.nan_to_num(entry, posinf=0, neginf=0) for j, entry in zip(entries, found, strict=True)}

    parts: list[tuple[Transport, dict[Symbol, Floats]]] = [
        (term, {}) for term in model.transport if term.species in own
    ]
    for each in nonlinear:
        slopes = each.slopes(time, inputs)
        parts += [(term, slopes) for term in linearised(each.written, axes)]
    reactions = [row(sympy.S.One, f if i in own else -model.symbols[i], {}) for i, f in enumerate(model.undelayed)]
    rows = [row(sympy.Mul(*term.parts[:-1]), term.parts[-1], slopes) for term, slopes in parts]
    extremes = [pick(entry) for each in rows for entry in each.values() for pick in (np.argmin, np.argmax)]
    chosen = np.unique(np.r_[np.random.default_rng(0).integers(count, size=_SITES), extremes]).astype(int)

    def table(entries: dict[int, Floats]) -> Floats:
        return np.column_stack([np.broadcast_to(entries.get(j, 0.0), count)[chosen] for j in range(n)])

    flow, carried = np.zeros((2, len(chosen), axes, n, n))
    diffusion = np.zeros((len(chosen), axes, axes, n, n))
    for (term, slopes), entries in zip(parts, rows, strict=True):
        if isinstance(term, Advection):
            flow[:, term.axis, term.species] += table(entries)
            carried[:, term.axis, term.species] += table(entries) * bool(slopes)
        else:
            for first, second in [term.axes] if term.axes else [(axis, axis) for axis in range(axes)]:
                diffusion[:, first, second, term.species] += table(entries)
    return _Frozen(sites.points[chosen], np.stack([table(each) for each in reactions], 1), flow, diffusion, carried)


@lru_cache(maxsize=1024)
def _row(factor: Expr, carried: Expr, species: tuple[Symbol, ...]) -> dict[int, Expr]:
    return {j: factor * carried.diff(u) for j, u in enumerate(species) if carried.has(u)}
