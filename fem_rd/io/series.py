"""The rows of series.csv: each species' mean and extremes, the probes, integrals, areas and fluxes."""

from collections import Counter
from collections.abc import Sequence
from copy import copy

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import ScenarioError
from fem_rd.io.boundary_fluxes import OutwardFlux
from fem_rd.io.present_measures import present_area, with_present_means
from fem_rd.io.tracks import PointValues
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.pull_back import on_cells
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.scenario import Output, RecordedIntegral


class SeriesSampler:
    """Computes the rows of the series. `columns` are their names."""

    def __init__(self, problem: Problem, output: Output) -> None:
        model, spaces = problem.model, problem.layout.spaces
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
        self._shown = model.shown
        points = np.reshape([probe.point for probe in output.probes], (-1, spaces[0].points.shape[1]))
        self._probes = PointValues(problem.declared_spaces, points, dict(enumerate(p.place for p in output.probes)))
        self._output, self._level_sets = output, {}
        for species in output.arrival:
            self._level_sets[species] = spaces[species], LevelSets(spaces[species].mesh, spaces[species].coordinates)
        self._use(problem)

    def with_problem(self, problem: Problem) -> "SeriesSampler":
        """For other values of the parameters."""
        changed = copy(self)
        changed._use(problem)
        return changed

    def _use(self, problem: Problem) -> None:
        self._problem = problem
        self._fluxes = [OutwardFlux(flux, problem) for flux in self._output.fluxes]
        self._integrals = [_Integral(total, problem) for total in self._output.integrals]

    @property
    def unknowns(self) -> Ints | None:
        """Those whose values `rows` needs. None if it needs them all."""
        if not self._problem.is_evenly_stretched:
            return None
        return None if self._integrals or self._level_sets or self._fluxes else self._probes.unknowns

    def row(self, time: float, values: Floats, statistics: Floats, delayed: Sequence[Floats] = ()) -> bytes:
        """One line of the file, from (species, unknowns) and each species' mean, minimum and maximum.

        Only fluxes need the delayed values.
        """
        totals = [integral(time, values) for integral in self._integrals]
        for species, (space, contours) in self._level_sets.items():
            excess = space.on_nodes(values[species]) - self._output.arrival[species]
            totals.append(present_area(excess, contours, self._problem, space=space, time=time))
        statistics = with_present_means(statistics, values, self._problem, time)
        totals += [flux(time, values.ravel(), delayed) for flux in self._fluxes]
        return self.rows(np.array([time]), values[None, :, self._probes.unknowns], statistics[None], totals)

    def rows(self, times: Floats, values: Floats, statistics: Floats, totals: Sequence[float] = ()) -> bytes:
        """From (times, species, `unknowns`). The lines hold only numbers, so nothing needs quoting."""
        values, statistics = values[:, self._shown], statistics[:, self._shown]
        probes = self._probes(values).swapaxes(1, 2)
        table = np.column_stack([times, *(part.reshape(len(times), -1) for part in (statistics, probes))])
        return "".join(",".join(map(repr, [*row, *totals])) + "\n" for row in table.tolist()).encode()


class _Integral:
    """One of `output.integrals`. It is taken over the compartment of the species that it names."""

    def __init__(self, total: RecordedIntegral, problem: Problem) -> None:
        coefficients, symbols = problem.coefficients_for(total.expression), problem.model.symbols
        expression = on_cells(total.expression, problem.model, coefficients.space.mesh.dimension)
        integrand = coefficients.finite_outside(averaged(expression, coefficients.constants))
        self._sites, self._formula = coefficients.space.volume_sites, formulas((integrand,), symbols)
        self._known = coefficients.known([integrand], self._sites)
        self._named = {index: symbol for index, symbol in enumerate(symbols) if integrand.has(symbol)}
        self._to_sites = coefficients.space.of_unknowns(self._sites.values)
        self._volume = problem.stretched.volume_on[coefficients.space] if problem.stretched else None

    def __call__(self, time: float, values: Floats) -> float:
        species = {symbol: self._to_sites @ values[index] for index, symbol in self._named.items()}
        weights = self._sites.weights * (self._to_sites @ self._volume(time)) if self._volume else self._sites.weights
        return float(np.sum(weights * self._formula({**self._known, **species, TIME: time})[0]))
