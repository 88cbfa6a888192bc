"""Quantities that are measured on one run. docs/reproduce.md lists their options."""

from itertools import pairwise

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, SimulationError
from fem_rd.io.result import Fields, Result, mesh_of
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.submesh import submesh
from fem_rd.model.evaluation import evaluate
from fem_rd.model.symbols import COORDINATES
from fem_rd.patterns.scaling import magnitude, standardised
from fem_rd.plotting.scales import scale_of
from fem_rd.preparation.prepared import prepare
from fem_rd.workflows.reproduction.entry_options import EntryOptions
from fem_rd.workflows.reproduction.entry_types import DataSource, EntryType, Measurement, Value
from fem_rd.workflows.reproduction.run_cache import RunCache, Undecided, announce
from fem_rd.workflows.reproduction.variants import SAME_TIME
from fem_rd.workflows.studies.lyapunov import largest_exponent, require_fixed_steps

PATTERN_WORDS = {
    "kind": ("uniform", "spots", "holes", "stripes", "mixed", "spirals", "waves", "irregular"),
    "motion": ("stationary", "periodic", "irregular", "transient"),
}
_FEWEST_CYCLES, _SAMPLES_PER_CYCLE = 3, 6


def frame_at(result: Result, time: float) -> Fields:
    """The fields at a time. Raises Undecided if the run kept no frame there."""
    index = int(abs(result.times - time).argmin())
    # A run that stops at a steady state stays as it is.
    is_steady = result.summary.get("steady") and time > result.time
    if abs(result.times[index] - time) > SAME_TIME * time and not is_steady:
        raise Undecided(f"The run has no frame at t = {time:.6g}.")
    return result.frame(index)


def time_slice(times: Floats, first: float, last: float) -> slice:
    """The samples from `first` to `last`, both included."""
    return slice(
        np.searchsorted(times, first * (1 - SAME_TIME)), np.searchsorted(times, last * (1 + SAME_TIME), "right")
    )


def _status(options: EntryOptions) -> Measurement:
    """Whether the run finishes or blows up."""

    def compute(cache: RunCache) -> Value:
        outcome = cache.outcome(options.variant)
        if outcome.has_blown_up:
            return "blows up"
        outcome.result_until(options.end)  # a full disk says nothing of the equations
        return "finishes"

    return Measurement(compute, ("finishes", "blows up"))


def _pattern(options: EntryOptions) -> Measurement:
    """A measure of the final pattern, from the run's summary."""
    species, take = options.species(), options.choice("take", ("kind", "motion", "wavenumber", "roundness"))
    return Measurement(
        lambda cache: cache.outcome(options.variant).result_until(options.end).summary["pattern"][species][take],
        PATTERN_WORDS.get(take, ()),
    )


def _inside(region: Expr | None, points: Floats) -> np.ndarray:
    """Which points meet the condition of `where`."""
    holds = True if region is None else evaluate(region, dict(zip(COORDINATES, points.T, strict=False))) > 0
    if not np.any(holds):
        raise Undecided("No part of the domain meets `where`.")
    return np.broadcast_to(holds, len(points))


def _region(options: EntryOptions) -> Expr | None:
    region = options.region()
    return None if region is None else region.subs(options.scenario.model.values)


def _field(options: EntryOptions) -> Measurement:
    """A statistic of one field in a region, with each node weighted by its share of the domain."""
    species, time, region = options.species(), options.frame_time().time, _region(options)
    take = options.choice("take", ("mean", "std", "skewness", "min", "max", "range"))

    def compute(cache: RunCache) -> Value:
        result = cache.outcome(options.variant).result_until(time)
        part = submesh(mesh_of(result, int(abs(result.times - time).argmin())), species)
        inside, coordinates = _inside(region, part.mesh.points), options.scenario.required_domain().coordinates
        shares = Simplices.of(part.mesh).weights_in(coordinates) if part.mesh.dimension else np.ones(len(inside))
        weights, values = shares[inside], frame_at(result, time)[species][part.nodes[inside]]
        weights, scale = weights / weights.sum(), magnitude(values)
        if take == "skewness":
            return None if scale_of(values).level is not None else float(weights @ standardised(values, weights) ** 3)
        if take == "std":
            deviation = (values - values[0]) / scale  # exact, where the mean would add rounding of its own
            return float(np.sqrt(weights @ (deviation - weights @ deviation) ** 2)) * scale
        return float(
            {"mean": weights @ values, "min": values.min(), "max": values.max(), "range": np.ptp(values)}[take]
        )

    return Measurement(compute)


def _tips(options: EntryOptions) -> Measurement:
    """The number of spiral tips: triangles round which the phase of the first two species makes a whole turn.

    The phase is the angle about their equilibrium.
    """
    options.require_axes(2, "a spiral tip")
    time, region, state = options.frame_time().time, _region(options), options.equilibrium()
    if len(state.state) < 2:
        raise options.entry.error("a spiral tip needs two species", "Use the quantity `pattern`.")

    def compute(cache: RunCache) -> Value:
        result = cache.outcome(options.variant).result_until(time)
        first, second = list(frame_at(result, time).values())[:2]
        if scale_of(first).level is not None:  # rounding has no phase
            return 0
        corners = Simplices.of(mesh_of(result)).corners
        a, b, c = np.arctan2(second - state.state[1], first - state.state[0])[corners] / (2 * np.pi)
        winds = np.rint(b - a) + np.rint(c - b) + np.rint(a - c) != 0
        return int((winds & _inside(region, result.points[corners].mean(axis=0))).sum())

    return Measurement(compute)


def _series(options: EntryOptions) -> Measurement:
    """A statistic of a time series, or the period or scatter of its cycles."""
    column, (first, last) = options.column(options.species()), options.during()
    take = options.choice("take", ("period", "scatter", "mean", "min", "max"))

    def compute(cache: RunCache) -> Value:
        series = cache.outcome(options.variant).result_until(last).series
        times, values = (series[name][time_slice(series["time"], first, last)] for name in ("time", column))
        if len(times) < 2:
            raise Undecided("The series has under two samples in that time.")
        if take in ("min", "max"):
            return float(values.min() if take == "min" else values.max())
        if take == "mean":
            return float(np.trapezoid(values, times) / np.ptp(times))
        rises = _upward_crossings(values)
        if take == "period":
            return float(np.ptp(np.interp(rises, np.arange(len(times)), times)) / (len(rises) - 1))
        heights = [np.ptp(values[int(start) : int(stop) + 1]) for start, stop in pairwise(rises)]
        return float(np.std(heights) / np.mean(heights))

    return Measurement(compute)


def _upward_crossings(values: Floats) -> Floats:
    """Where a series passes upwards through its mean, counted in samples."""
    level = values - values.mean()
    before = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    if scale_of(values).level is not None or len(before) <= _FEWEST_CYCLES:
        raise Undecided(f"The series has under {_FEWEST_CYCLES} cycles in that time.")
    if np.diff(before).mean() < _SAMPLES_PER_CYCLE:
        raise Undecided(f"The series has under {_SAMPLES_PER_CYCLE} samples to a cycle. Lower `output.sample`.")
    return before + level[before] / (level[before] - level[before + 1])


def _lyapunov(options: EntryOptions) -> Measurement:
    """The largest Lyapunov exponent, for which the run is repeated beside a perturbed copy."""

    def compute(cache: RunCache) -> Value:
        outcome = cache.outcome(options.variant)
        outcome.result_until(options.end)
        announce("  Lyapunov exponent: two runs side by side", cache.progress)
        try:
            require_fixed_steps(prepared := prepare(outcome.plan.scenario))
            return largest_exponent(prepared)["exponent"]
        except (ScenarioError, SimulationError) as error:
            raise Undecided(str(error)) from None

    return Measurement(compute)


QUANTITIES = {
    "status": EntryType(DataSource.RUN, (), _status),
    "pattern": EntryType(DataSource.RUN, ("species", "take"), _pattern),
    "field": EntryType(DataSource.RUN, ("species", "time", "step", "where", "take"), _field),
    "tips": EntryType(DataSource.RUN, ("time", "step", "where"), _tips),
    "series": EntryType(DataSource.RUN, ("species", "probe", "during", "take"), _series),
    "lyapunov": EntryType(DataSource.RUN, (), _lyapunov),
}
