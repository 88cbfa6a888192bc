"""The rows of series.csv: each species' mean and extremes, the probes, integrals, areas and fluxes."""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import ScenarioError
from fem_rd.fem.space import Space
from fem_rd.io.boundary_fluxes import OutwardFlux
from fem_rd.io.tracks import interpolated, interpolation_at, on_touched
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.model.evaluation import Formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.pull_back import on_mesh
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.scenario import Output, Probe


class SeriesSampler:
    """Computes the rows of the series. `columns` are their names."""

    def __init__(self, problem: Problem, output: Output) -> None:
        model, space = problem.model, problem.layout.space
        self._symbols, self._space, self._expressions = (
            model.symbols,
            space,
            [averaged(on_mesh(each.expression, model), problem.coefficients[0].constants) for each in output.integrals],
        )
        self.columns = [
            "time",
            *(f"{name}.{measure}" for name in model.declared for measure in ("mean", "min", "max")),
            *(f"{probe.name}.{name}" for probe in output.probes for name in model.declared),
            *(total.name for total in output.integrals),
            *(f"{model.species[species]}.area" for species in output.arrival),
            *(flux.name for flux in output.fluxes),
        ]
        if repeated := [name for name, count in Counter(self.columns).items() if count > 1]:
            place = (output.fluxes or output.integrals or output.probes)[0].place
            raise ScenarioError(f"two columns of series.csv would be named '{repeated[0]}'", "Rename one.", place)
        self._problem = problem
        self._shown = slice(len(model.declared))
        self._probes = _probe_matrix(output.probes, space)
        self._output, self._fluxes = output, [OutwardFlux(flux, problem) for flux in output.fluxes]
        self._level_sets = LevelSets(space.mesh, space.coordinates) if output.arrival else None
        self._integrands: Formulas | None = None
        self._known = problem.coefficients[0].known(self._expressions, space.volume_sites) if output.integrals else {}
        if output.integrals:
            self._integrands = Formulas(self._expressions, model.symbols)
            self._to_sites = space.of_unknowns(space.volume_sites.values)

    def with_problem(self, problem: Problem) -> "SeriesSampler":
        """For other values of the parameters."""
        changed = copy(self)
        changed._problem = problem
        changed._fluxes = [OutwardFlux(flux, problem) for flux in self._output.fluxes]
        if self._integrands:
            changed._known = problem.coefficients[0].known(self._expressions, self._space.volume_sites)
        return changed

    @property
    def unknowns(self) -> Ints | None:
        """Those whose values `rows` needs. None if it needs them all."""
        if not all(each.is_even for each in self._problem.model.deformations):
            return None
        return None if self._integrands or self._level_sets or self._fluxes else self._probes[0]

    def row(self, time: float, values: Floats, statistics: Floats, delayed: Sequence[Floats] = ()) -> bytes:
        """One line of the file, from (species, unknowns) and each species' mean, minimum and maximum.

        Only fluxes need the delayed values.
        """
        totals, stretched = [], self._problem.stretched
        if stretched and not stretched.deformation.is_even:
            statistics = _with_present_means(statistics, values, self._problem, time)
        if self._integrands:
            species = {s: self._to_sites @ v for s, v in zip(self._symbols, values, strict=True)}
            weights = self._space.volume_sites.weights
            weights = weights * (self._to_sites @ stretched.volume(time)) if stretched else weights
            totals = [float(np.sum(weights * f)) for f in self._integrands({**self._known, **species, TIME: time})]
        if self._level_sets:
            excesses = (self._space.on_nodes(values[index]) - level for index, level in self._output.arrival.items())
            totals += map(self._areas(time), excesses)
        totals += [flux(time, values.ravel(), delayed) for flux in self._fluxes]
        return self.rows(np.array([time]), values[None, :, self._probes[0]], statistics[None], totals)

    def _areas(self, time: float) -> Callable[[Floats], float]:
        """The measure of the part of the present habitat in which a field is above 0."""
        level_sets, stretched = self._level_sets, self._problem.stretched
        assert level_sets
        if not stretched:
            return level_sets.measure_above
        if stretched.deformation.is_even:
            return lambda excess: float(stretched.volume(time)[0]) * level_sets.measure_above(excess)
        return LevelSets(self._problem.space_at(time).mesh, self._space.coordinates).measure_above

    def rows(self, times: Floats, values: Floats, statistics: Floats, totals: Sequence[float] = ()) -> bytes:
        """From (times, species, `unknowns`). The lines hold only numbers, so nothing needs quoting."""
        values, statistics = values[:, self._shown], statistics[:, self._shown]
        probes = interpolated(self._probes[1], values).swapaxes(1, 2)
        table = np.column_stack([times, *(part.reshape(len(times), -1) for part in (statistics, probes))])
        return "".join(",".join(map(repr, [*row, *totals])) + "\n" for row in table.tolist()).encode()


def _with_present_means(statistics: Floats, values: Floats, problem: Problem, time: float) -> Floats:
    """For a habitat whose parts have grown by different factors."""
    assert problem.stretched
    spaces = map(problem.stretched.spaces_at(time).__getitem__, problem.layout.spaces)
    means = [np.sum(space.unknown_weights * row) / space.measure for space, row in zip(spaces, values, strict=True)]
    return np.column_stack([means, statistics[:, 1:]])


def _probe_matrix(probes: tuple[Probe, ...], space: Space) -> tuple[Ints, sparse.csr_array]:
    """The unknowns that the probes touch, and their weights."""
    if not probes:
        return np.zeros(0, dtype=int), sparse.csr_array((0, 0))
    places = {index: probe.place for index, probe in enumerate(probes)}
    return on_touched(interpolation_at(space, np.array([probe.point for probe in probes]), places)[0])
