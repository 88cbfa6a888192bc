"""A user's own scikit-fem forms. They join a species' equation as in FEniCS:

    ∫ ∂u/∂t v + a(u, v) = L(v) + the other terms.

A form may read the species. Its Jacobian is then found cell by cell with the complex step of Squire and Trapp
(1998), SIAM Review 40, 110–112, or with central differences where the form does not take complex numbers.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, at
from fem_rd.fem import boundaries
from fem_rd.fem.discretisation import species_spaces
from fem_rd.fem.sites import QuadraturePoints
from fem_rd.mesh.mesh import Cells
from fem_rd.model.constants import RELATIVE_STEP
from fem_rd.model.evaluation import evaluate
from fem_rd.model.symbols import TIME
from fem_rd.scenario import Scenario, UserForm
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.term import Blocks, Inputs, Motion, Term, are_invariant

_SAMPLED_CELLS = 1000


@dataclass(frozen=True)
class _Cells:
    """Cells of one kind: scikit-fem's basis on them, and the same quadrature points as sites."""

    basis: Any
    sites: QuadraturePoints
    rotation: Floats | None = None  # that every vector is seen through, to test for isotropy

    def field(self, local: np.ndarray) -> Any:
        """What a form sees of the function with these (nodes of a cell, cells) values: it has a `grad`."""
        from skfem import DiscreteField

        pairs = [(values[:, None], shape[0]) for values, shape in zip(local, self.basis.basis, strict=True)]
        return DiscreteField(sum(c * np.asarray(v) for c, v in pairs), self.rotated(sum(c * v.grad for c, v in pairs)))

    def rotated(self, vectors: Any) -> Any:
        return vectors if self.rotation is None else np.tensordot(self.rotation, vectors, 1)


class UserFormTerm(Term):
    """L(v) or −a(u, v). The form sees w.x, w.h, w.t, each species and parameter by name, and on a boundary w.n.

    It is assembled once, unless it is seen to read the time or a species. A linear form that reads a species
    is explicit, as a reaction is, and every other form is implicit.
    """

    _cached_values = ("_constant",)

    def __init__(self, coefficients: Coefficients, given: UserForm) -> None:
        from fem_rd.fem import bases
        from fem_rd.fem.elements import FiniteElements

        super().__init__(coefficients, given.species, given.place, ())
        space, model, self.given = self.space, coefficients.model, given
        self.is_on_boundary = given.boundary is not None
        assert isinstance(space, FiniteElements)
        with at(given.place):
            patches = list(space.patches(bases.vertex_rule if space.is_stencil else bases.gauss_rule))
            if given.boundary is not None:
                patches = list(space.boundary_sites(boundaries.facets_named(space, given.boundary)).patches)
            self._cells = [_Cells(bases.basis(patch), QuadraturePoints(space.mesh, [patch])) for patch in patches]
        self._names = {"t", *model.species, *model.parameters, *(["n"] if given.boundary else [])}
        self._read: set[str] = set()  # the names that the form has been seen to read
        self._classify()

    def _classify(self) -> None:
        """Assemble the form once, to see what it reads. That can depend on the parameters' values."""
        given, had_species = self.given, self._reads_species
        try:
            _ = self._constant
        except Exception as error:
            remedy = "A form can read w.x, w.h, w.t, the species and the parameters, and w.n on a boundary."
            raise ScenarioError(f"the form raised {type(error).__name__}: {error}", remedy, given.place) from error
        self._require_species_present()
        reads_species = self._reads_species
        self._is_constant = self.is_autonomous and not reads_species
        self.is_linear = self._is_constant if given.is_bilinear else not reads_species
        self.is_implicit = given.is_bilinear or self.is_linear
        if reads_species and not had_species:
            self.has_jacobian = self._is_local()

    def _require_species_present(self) -> None:
        model = self.coefficients.model
        spaces = species_spaces(model, self.space.habitat)
        for species in (i for i in model.compartments if model.species[i] in self._read):
            if not all(spaces[species].has_node[cells.basis.element_dofs].all() for cells in self._cells):
                name = model.species[species]
                problem = f"the form reads {name} where it does not live: {name} lives only {model.home_of(species)}"
                raise ScenarioError(problem, "Compartments exchange species by a `flux` under `boundary`.", self.place)

    @property
    def _reads_species(self) -> bool:
        return not self._read.isdisjoint(self.coefficients.model.species)

    @property
    def symbols(self) -> frozenset[Symbol]:
        model = self.coefficients.model
        found = [model.parameters[name].free_symbols for name in self._read if name in model.parameters]
        found += [{Symbol(name) for name in self._read if name in model.species}, {TIME} if "t" in self._read else ()]
        return frozenset().union(*found)

    @property
    def formulas(self) -> list[Expr]:
        return [formula for name, formula in self.coefficients.model.parameters.items() if name in self._read]

    @property
    def reads_time(self) -> bool:
        return "t" in self._read

    @property
    def is_dissipative(self) -> bool:
        """A constant bilinear form is, if its matrix on every cell is symmetric and positive semidefinite."""
        if not (self.given.is_bilinear and self.is_linear and self.given.trial == self.species):
            return False
        for cells in self._cells:
            units = np.eye(len(cells.basis.basis))[:, :, None] * np.ones(len(cells.basis.dx))
            local = -np.array([self._cell_residuals(cells, 0.0, [], unit) for unit in units]).T
            rounding = 1e-12 * abs(local).max(axis=(1, 2))
            is_symmetric = np.all(abs(local - local.mT).max(axis=(1, 2)) <= rounding)
            if not is_symmetric or np.any(np.linalg.eigvalsh(local)[:, 0] < -rounding):
                return False
        return True

    def with_coefficients(self, coefficients: Coefficients) -> Self:
        changed = super().with_coefficients(coefficients)
        if changed is not self:
            changed._read = set(self._read)
            changed._classify()
        if changed is self and not self._is_constant:  # it may yet read a parameter that it has not read so far
            changed = copy(self)
            changed.coefficients = coefficients
        return changed

    def residual(self, time: float, inputs: Inputs) -> Floats:
        assembled = self._current(time, inputs)
        return -(assembled @ inputs[self.given.trial]) if self.given.is_bilinear else assembled

    def iteration_matrix(self, time: float, inputs: Inputs) -> Blocks:
        """With what the form reads of the species held fixed, which is Picard's iteration and costs one assembly."""
        return {self.given.trial: -self._current(time, inputs)} if self.given.is_bilinear else {}

    def jacobian(self, time: float, inputs: Inputs) -> Blocks:
        blocks = self.iteration_matrix(time, inputs)
        for j, name in enumerate(self.coefficients.model.species):
            if name in self._read and self.has_jacobian:
                block = self.space.joined(sum(self._derivative(cells, j, time, inputs) for cells in self._cells))
                blocks[j] = blocks[j] + block if j in blocks else block
        return blocks

    def sample_forcing(self, times: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Summed over many cells at every tenth time; and on a few at all times, if the form takes an array."""
        count = len(self._cells[0].sites.patches[0].cells)
        at_times = self._sampler(np.unique(np.linspace(0, count - 1, _SAMPLED_CELLS).astype(int)))
        yield times[::10], np.array([at_times(time).sum() for time in times[::10]])
        with suppress(TypeError, ValueError):
            for index in np.unique(np.linspace(0, count - 1, 5).astype(int)[1:-1]):
                yield times, np.broadcast_to(self._sampler(np.array([index]))(times[:, None]), times.shape)

    def _sampler(self, indices: np.ndarray) -> Callable[[Any], Floats]:
        """A function of the time: the integrand on each of these cells, for fixed random values of the species."""
        from fem_rd.fem import bases

        patch = self._cells[0].sites.patches[0]
        patch = replace(
            patch, cells=Cells(patch.cells.name, patch.cells.nodes[indices]), numbers=patch.numbers[indices]
        )
        cells = _Cells(bases.basis(patch), QuadraturePoints(self.space.mesh, [patch]))
        shape = len(self.coefficients.model.species) + 2, len(cells.basis.basis), len(indices)
        local = list(np.random.default_rng(0).uniform(0.5, 0.9, shape))
        given = [
            *map(cells.field, local[-2:] if self.given.is_bilinear else local[-1:]),
            cells.basis.default_parameters(),
        ]

        def at_time(time: Any) -> Floats:
            with np.errstate(all="ignore"):
                return np.asarray(np.sum(self._integrand(cells, time, local)(*given), axis=-1))

        return at_time

    def fingerprint(self) -> float:
        """A number that almost any change of the form changes: a weighted sum of its residual on random values."""
        values = np.random.default_rng(0).uniform(0.1, 0.9, (len(self.coefficients.model.species) + 1, self.space.size))
        with np.errstate(all="ignore"):
            residual = np.nan_to_num(self.residual(0.7, list(values)), posinf=0, neginf=0)
        return float(values[-1] @ (residual + 2 * abs(residual)))

    def is_invariant(self, motion: Motion) -> bool:
        """By trial: the integrand is evaluated on random functions, and again with them and the points moved."""
        model, generator = self.coefficients.model, np.random.default_rng(0)
        parameters = [model.parameters[name] for name in self._read if name in model.parameters]
        for cells in self._cells:
            local = generator.uniform(0.1, 0.9, (len(model.species) + 2, *cells.basis.element_dofs.shape))
            functions = local[-2:] if self.given.is_bilinear else local[-1:]
            usual = cells.basis.default_parameters()
            points = np.moveaxis(np.asarray(usual["x"]), 0, -1)
            moved = motion.move(points.reshape(-1, points.shape[-1])).reshape(points.shape)
            here, there = (
                np.nan_to_num(
                    self._integrand(view, self.coefficients.start_time, list(local))(*map(view.field, functions), given)
                )
                for view, given in (
                    (cells, usual),
                    (
                        replace(cells, rotation=motion.rotation),
                        usual | {"x": type(usual["x"])(np.moveaxis(moved, -1, 0))},
                    ),
                )
            )
            if not np.allclose(here, there, rtol=1e-6, atol=1e-9 * np.median(abs(here))):
                return False
        return are_invariant(parameters, self.coefficients, motion)

    @cached_property
    def _constant(self) -> Any:
        """The form, assembled with every species at 1."""
        return self._assemble(
            self.coefficients.start_time, np.ones((len(self.coefficients.model.species), self.space.size))
        )

    def _current(self, time: float, inputs: Inputs | Floats) -> Any:
        if self._is_constant:
            return self._constant
        assembled = self._assemble(time, inputs)
        if self.is_linear and self._reads_species:
            remedy = "Read it at every call, so that the form is known to depend on it."
            raise ScenarioError(f"the form began to read a species at t = {time:g}", remedy, self.place)
        return assembled

    def _assemble(self, time: float, inputs: Inputs | Floats) -> Any:
        """A matrix for a bilinear form, and a vector for a linear one."""
        form, space = self.given.form, self.space
        total = sum(
            type(form)(self._integrand(cells, time, self._local(cells, inputs))).assemble(cells.basis)
            for cells in self._cells
        )
        return space.joined(sparse.csr_array(total)) if self.given.is_bilinear else np.bincount(space.unknown_of, total)

    def _local(self, cells: _Cells, inputs: Inputs | Floats) -> list[Floats]:
        """Each species as (nodes of a cell, cells)."""
        unknowns = self.space.unknown_of[cells.basis.element_dofs]
        return [inputs[j][unknowns] for j in range(len(self.coefficients.model.species))]

    def _integrand(self, cells: _Cells, time: Any, local: list[np.ndarray]) -> Callable[..., Any]:
        """The user's function, with a `w` that computes each further name when the form first reads it."""
        from skfem.assembly.form.form import FormExtraParams

        names, read, found = self._names, self._read, {}

        def provide(name: str) -> Any:
            if name not in found:
                found[name] = self._provide(name, cells, time, local)
            return found[name]

        class Parameters(FormExtraParams):
            def __getitem__(self, name: str) -> Any:
                if name not in names:
                    return super().__getitem__(name)
                read.add(name)
                return provide(name)

            def __contains__(self, name: object) -> bool:
                return name in names or super().__contains__(name)

        def integrand(*arguments: Any) -> Any:
            usual: Mapping[str, Any] = arguments[-1]
            return self.given.form.form(*arguments[:-1], Parameters({k: usual[k] for k in usual if k not in names}))

        return integrand

    def _provide(self, name: str, cells: _Cells, time: Any, local: list[np.ndarray]) -> Any:
        coefficients, model, shape = self.coefficients, self.coefficients.model, cells.basis.dx.shape
        if name in model.species:
            return cells.field(local[model.species.index(name)])
        if name not in model.parameters:
            return time if name == "t" else cells.rotated(cells.sites.normals.T.reshape(-1, *shape))
        if (formula := model.parameters[name]) in coefficients.constants:
            return coefficients.constants[formula]
        values = evaluate(formula, {**coefficients.known([formula], cells.sites), TIME: time})
        return np.broadcast_to(values, (len(time), shape[1]) if np.ndim(time) else np.prod(shape)).reshape(-1, shape[1])

    def _cell_residuals(self, cells: _Cells, time: float, local: list[np.ndarray], trial: Floats) -> np.ndarray:
        """(nodes of a cell, cells): each cell's own part of the residual, where the form reads `local`."""
        integrand, basis = self._integrand(cells, time, local), cells.basis
        sign, before = (-1, [cells.field(trial)]) if self.given.is_bilinear else (1, [])
        usual = basis.default_parameters()
        return sign * np.array([np.sum(integrand(*before, v[0], usual) * basis.dx, axis=1) for v in basis.basis])

    def _derivative(self, cells: _Cells, species: int, time: float, inputs: Inputs) -> sparse.csr_array:
        """Of the residual on these cells, by the nodal values of one species as the form reads it."""
        local = self._local(cells, inputs)
        values, trial = local[species], local[self.given.trial]

        def residuals(change: np.ndarray) -> np.ndarray:
            moved = [*local[:species], values + change, *local[species + 1 :]]
            return self._cell_residuals(cells, time, moved, trial)

        largest = abs(values).max(axis=0)
        step = RELATIVE_STEP * np.where(largest > 1e-150, largest, largest.max() if largest.max() > 1e-150 else 1)
        columns = _complex_step(residuals, step, len(values))
        if columns is None:
            units = np.eye(len(values))[:, :, None] * step
            columns = np.array([(residuals(unit) - residuals(-unit)) / (2 * step) for unit in units])
        nodes = np.broadcast_to(cells.basis.element_dofs, columns.shape)
        entries = columns.ravel(), (nodes.ravel(), nodes.swapaxes(0, 1).ravel())
        return sparse.csr_array(entries, (len(self.space.points),) * 2)

    def _is_local(self) -> bool:
        """Whether each cell's part depends on that cell's values alone. With the mean of a species it does not."""
        cells, generator = self._cells[0], np.random.default_rng(0)
        shape = (len(self.coefficients.model.species), *cells.basis.element_dofs.shape)
        local = generator.uniform(0.5, 1, shape)
        is_moved = np.arange(shape[-1]) % 2 == 0
        with np.errstate(all="ignore"):
            trials = local, local + is_moved, local - 0.4 * is_moved
            here, *there = (self._cell_residuals(cells, 0.0, list(each), local[0])[:, ~is_moved] for each in trials)
        return all(np.allclose(here, each, rtol=1e-12, atol=0, equal_nan=True) for each in there)


def _complex_step(function: Callable[[np.ndarray], np.ndarray], step: Floats, count: int) -> Floats | None:
    """The derivative by each of `count` rows, exact to rounding; None if the function is not analytic.

    A function such as abs loses the imaginary part without complaint, so one difference of size `step` checks it.
    """
    with suppress(TypeError, ValueError, np.exceptions.ComplexWarning), warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        tiny = 1e-20 * step
        columns = np.array([function(1j * tiny * unit).imag / tiny for unit in np.eye(count)[:, :, None]])
        direction = np.random.default_rng(0).uniform(0.5, 1, count)
        below, above = (function(sign * step * direction[:, None]) for sign in (-1, 1))
        predicted, sizes = (np.tensordot(direction, each, 1) for each in (columns, abs(columns)))
        allowed = 1e-6 * sizes.max(axis=0) + 1e-13 * abs(above).max(axis=0) / step
        if np.all(abs((above - below) / (2 * step) - predicted) <= allowed):
            return columns
    return None


def user_form_terms(scenario: Scenario, coefficients: Coefficients) -> Iterator[UserFormTerm]:
    spaces = species_spaces(coefficients.model, coefficients.space.habitat)
    return (
        UserFormTerm(coefficients, given) for given in scenario.forms if spaces[given.species] is coefficients.space
    )
