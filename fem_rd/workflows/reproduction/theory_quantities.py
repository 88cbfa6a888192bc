"""Quantities of the linear theory. They need no run, and are the same in either space."""

import math

from fem_rd.analysis.equilibria import find_equilibria
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.lyapunov import criticality
from fem_rd.analysis.stability import REGIMES, Stability
from fem_rd.plotting.style import THRESHOLD_LINES
from fem_rd.preparation.prepared import build_problem, space_of
from fem_rd.timestep.schemes.euler import explicit_limit
from fem_rd.workflows.reproduction.entry_options import EntryOptions, required_entry
from fem_rd.workflows.reproduction.entry_types import DataSource, EntryType, Measurement, Value
from fem_rd.workflows.reproduction.run_cache import RunCache, Undecided

THRESHOLDS = tuple(THRESHOLD_LINES)
_CRITICALITIES = ("supercritical", "subcritical", "degenerate")


def stability_of(state: Equilibrium) -> Stability:
    """The linear stability of an equilibrium that is known to have a Jacobian."""
    assert state.stability is not None  # EntryOptions.equilibrium has seen to it
    return state.stability


def _equilibrium(options: EntryOptions) -> Measurement:
    state, index = options.equilibrium(), options.variant.model.species.index(options.species())
    return Measurement(lambda _: float(state.state[index]))


def _coexistence(options: EntryOptions) -> Measurement:
    """Whether any equilibrium has every species positive."""

    def compute(_: RunCache) -> Value:
        census = find_equilibria(options.variant.model)
        if any((state > 0).all() for state in census.states):
            return "possible"
        if not census.complete:
            raise Undecided("A search found no such equilibrium, which does not prove that there is none.")
        return "impossible"

    return Measurement(compute, ("possible", "impossible"))


def _regime(options: EntryOptions) -> Measurement:
    state = options.equilibrium()
    return Measurement(lambda _: state.regime, tuple(REGIMES))


def _root(options: EntryOptions) -> Measurement:
    """A part of the rightmost root, at k = 0 or at the fastest-growing wavenumber."""
    stability = stability_of(options.equilibrium())
    which, take = (
        options.choice("mode", ("uniform", "fastest")),
        options.choice("take", ("growth", "omega", "modulus", "k")),
    )

    def compute(_: RunCache) -> Value:
        mode = stability.uniform if which == "uniform" else stability.fastest
        return {"growth": mode.root.real, "omega": abs(mode.root.imag), "modulus": abs(mode.root), "k": mode.k}[take]

    return Measurement(compute)


def _band(options: EntryOptions) -> Measurement:
    """The lowest or highest wavenumber that grows."""
    stability = stability_of(options.equilibrium())
    kind, take = options.choice("kind", ("unstable", "stationary")), options.choice("take", ("low", "high"))

    def compute(_: RunCache) -> Value:
        bands = stability.unstable_bands if kind == "unstable" else stability.stationary_bands
        return (bands[0][0] if take == "low" else bands[-1][1]) if bands else None

    return Measurement(compute)


def _threshold(options: EntryOptions) -> Measurement:
    """A property of the lowest threshold of some kinds in a parameter's range."""
    (over,) = options.ranges(1)
    kinds = [item.choice(THRESHOLDS) for item in required_entry(options.entry, "kind").items()]
    take = options.choice("take", ("value", "k", "omega", "kind", "criticality"))

    def compute(_: RunCache) -> Value:
        first = next((found for found in options.variant.scan(over).thresholds if found.onset.kind in kinds), None)
        if first is None:
            return None
        if take == "criticality" and first.lyapunov is None:
            raise Undecided("Criticality is computed only for a Hopf point without delay.")
        onset = first.onset
        numbers = {"value": first.value, "k": onset.k, "omega": onset.omega}
        return onset.kind if take == "kind" else numbers[take] if take in numbers else criticality(first.lyapunov)

    return Measurement(compute, {"kind": THRESHOLDS, "criticality": _CRITICALITIES}.get(take, ()))


def _crossing(options: EntryOptions) -> Measurement:
    """A coordinate of the point where two threshold curves cross, such as a Turing–Hopf point."""
    across, up = options.ranges(2)
    names = [across.parameter, up.parameter]
    kind = options.choice("kind", ("turing-hopf", "turing-wave", "wave-hopf"))
    index = names.index(options.name("take", names, "varied parameter"))

    def compute(_: RunCache) -> Value:
        found = [point for point in options.variant.diagram(across, up).crossings if point.kind == kind]
        if len(found) > 1:
            raise Undecided(f"These ranges hold {len(found)} such points.")
        return found[0].vertices[0].values[index] if found else None

    return Measurement(compute)


def _regions(options: EntryOptions) -> Measurement:
    """The number of regions in a diagram of two parameters."""
    across, up = options.ranges(2)
    return Measurement(lambda _: sum(region.regime != "none" for region in options.variant.diagram(across, up).regions))


def _step_limit(options: EntryOptions) -> Measurement:
    """The largest stable step of explicit Euler, in the scenario's own space."""
    problem = build_problem(options.scenario, space_of(options.scenario))
    limit = explicit_limit(problem, problem.initial_values)
    return Measurement(lambda _: limit if math.isfinite(limit) else None)


QUANTITIES = {
    "equilibrium": EntryType(DataSource.THEORY, ("species",), _equilibrium),
    "coexistence": EntryType(DataSource.THEORY, (), _coexistence),
    "regime": EntryType(DataSource.THEORY, (), _regime),
    "root": EntryType(DataSource.THEORY, ("mode", "take"), _root),
    "band": EntryType(DataSource.THEORY, ("kind", "take"), _band),
    "threshold": EntryType(DataSource.THEORY, ("vary", "kind", "take"), _threshold),
    "crossing": EntryType(DataSource.THEORY, ("vary", "kind", "take"), _crossing),
    "regions": EntryType(DataSource.THEORY, ("vary",), _regions),
    "step-limit": EntryType(DataSource.THEORY, (), _step_limit),
}
