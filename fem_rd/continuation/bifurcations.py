"""Detects and locates the folds, branch points and Hopf points within one continuation step.

The test functions are the real parts of the eigenvalues, and the derivative of the parameter along the branch; see
Kuznetsov (2004), Elements of Applied Bifurcation Theory, 3rd ed., Springer, chapter 10.

A safeguarded secant method cuts the step until each change of sign lies in a narrow bracket, and the bifurcation is
interpolated there. So nothing is ever solved at a branch point, where the equations are singular.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.newton import ArclengthConstraint
from fem_rd.continuation.points import SteadyState, contrast, examine
from fem_rd.continuation.segment import Bracket, BranchSegment, real_basis
from fem_rd.continuation.symmetries import UNIFORM_TOLERANCE
from fem_rd.fem.space import Space
from fem_rd.newton import NotConverged

_BRACKET, _NARROW_BRACKET = 2e-3, 1e-5  # of a step; the second where other eigenvalues are near 0 too
_PARAMETER_BRACKET = 2e-4  # of the parameter's own size, which a wide range would otherwise hide
_TURN_BRACKET = 4e-3  # in the metric; where no eigenvalue changes sign, one comes too near 0 in a narrower one


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A fold, branch point or Hopf point. The output calls them events."""

    kind: str  # fold, branch or hopf
    position: Floats
    tangent: Floats
    kernel: Floats  # (modes, size): the changes of the state that neither grow nor decay
    unstable: int | None  # the modes that grow at the event itself
    multiplicity: int = 1
    omega: float | None = None
    spread: float = 0.0  # the range of the parameter over which the mesh has smeared it
    gap: float = 0.0  # in the metric, where the branch is broken there
    turns: bool = False  # whether the branch goes back in the parameter
    error: float = 0.0  # by which rounding in the eigenvalues may have moved the parameter

    @property
    def value(self) -> float:
        return float(self.position[-1])


def relative_spacing(space: Space) -> float:
    """The mesh's spacing as a fraction of the domain. Its square is about how far the mesh breaks a symmetry."""
    return space.size ** (-1 / space.mesh.dimension)


def bifurcations_between(constraint: ArclengthConstraint, first: SteadyState, last: SteadyState) -> list[Bifurcation]:
    """The bifurcations between two neighbouring points, in order. Raises NotConverged if the step left the branch."""
    segment = BranchSegment(constraint, first, last)
    if segment.turns_twice:
        raise NotConverged("two folds lie too close together to be told apart")
    if (
        first.spectrum.why_incomplete or last.spectrum.why_incomplete
    ) and constraint.problem.scenario.model.past_symbols:
        ends = [examine(segment.constraint, end.position, with_delays=False) for end in (first, last)]
        segment = BranchSegment(constraint, ends[0], ends[1], with_delays=False)
        return [
            replace(event, unstable=None) for event in _locate(Bracket(segment, *segment.ends)) if event.kind != "hopf"
        ]
    return list(_locate(Bracket(segment, *segment.ends)))


def _locate(bracket: Bracket, depth: int = 0) -> Iterator[Bifurcation]:
    """The bifurcations in a bracket, which is cut recursively until it is narrow enough to interpolate."""
    segment, low, high, width = bracket.segment, bracket.low, bracket.high, bracket.width
    groups = bracket.crossing_groups
    if not bracket.crosses_one_way:
        if width < _NARROW_BRACKET / 10:
            raise NotConverged("eigenvalues cross in both directions at once")
        fraction, acceptable = 0.5, 0.0
    elif groups or bracket.turns:
        acceptable = _BRACKET if groups or not bracket.is_known else max(_BRACKET, _TURN_BRACKET / segment.length)
        target = _NARROW_BRACKET if width <= acceptable and bracket.has_close_eigenvalue else acceptable
        if groups and bracket.parameter_width > (allowed := _PARAMETER_BRACKET * bracket.parameter_size):
            target = min(target, width * allowed / bracket.parameter_width)
        if width <= target:
            yield from _interpolate_bifurcations(bracket)
            return
        fraction = _secant_root(*(bracket.rates(groups[0][0]) if groups else bracket.slopes))
        # A little past the zero, towards the farther end, so that the next cut closes the bracket.
        margin = min(max(0.4 * target / width, 0.05 * (target < acceptable)), 0.25)
        fraction = fraction + math.copysign(margin, 0.5 - fraction) if depth % 4 != 3 else 0.5
    else:
        return
    try:
        middle = segment.point_at(low.fraction + fraction * width, low, high)
    except NotConverged:
        if width <= acceptable:
            yield from _interpolate_bifurcations(bracket)
        elif acceptable and not bracket.turns and _is_broken_by_mesh(bracket):
            spread, gap = abs(low.point.value - high.point.value), width * segment.length
            yield from (replace(event, spread=spread, gap=gap) for event in _interpolate_bifurcations(bracket))
        else:
            raise
        return
    yield from _locate(Bracket(segment, low, middle), depth + 1)
    yield from _locate(Bracket(segment, middle, high), depth + 1)


def _interpolate_bifurcations(bracket: Bracket) -> list[Bifurcation]:
    """Classifies each change within a narrow bracket, and places it by linear interpolation."""
    segment, (fewer, more), groups = bracket.segment, bracket.spectra, bracket.crossing_groups
    units, found = segment.constraint.metric.units[:-1], []

    def at(fraction: float, kind: str, kernel: Floats, unstable: int | None) -> Bifurcation:
        along = bracket.low.fraction + fraction * bracket.width
        return Bifurcation(
            kind=kind,
            position=segment.position(along, bracket.low, bracket.high),
            tangent=segment.tangent(along),
            kernel=kernel,
            unstable=unstable,
        )

    fractions = [_secant_root(*bracket.rates(group[0])) for group in groups]
    real = [index for index, group in enumerate(groups) if abs(more.values[group[0]].imag) < 1e-6 * more.typical_rate]
    errors = [bracket.error(group[0]) for group in groups]
    folded = None
    if bracket.turns:
        fraction = _secant_root(*bracket.slopes)
        folded = min(real, key=lambda index: abs(fractions[index] - fraction), default=None)
        # A branch that turns with no change of stability is passing through the tip of a pitchfork.
        kind = "branch" if bracket.is_known and folded is None else "fold"
        if kind == "branch" and not np.any(abs(more.values) < 0.1 * more.typical_rate):
            raise NotConverged("the branch turns back where no eigenvalue is near 0")
        unstable = None if not bracket.is_known else fewer.count if folded is None else groups[folded][0]
        error = max(errors, default=0.0)
        found.append(
            (fraction, replace(at(fraction, kind, np.zeros((0, len(units))), unstable), turns=True, error=error))
        )
    for index, (group, fraction) in enumerate(zip(groups, fractions, strict=True)):
        event = at(fraction, "branch", real_basis(more.eigenvectors(group)).T * units, group[0])
        event = replace(event, error=errors[index])
        if index not in real:
            root = more.values[group[0]]
            roots = [end.point.spectrum.nearest(root) for end in (bracket.low, bracket.high)]
            omega = float(np.interp(fraction, [0, 1], np.abs(np.imag(roots))))
            found.append((fraction, replace(event, kind="hopf", multiplicity=len(group) // 2, omega=omega)))
        elif multiplicity := len(group) - (index == folded):
            found.append((fraction, replace(event, multiplicity=multiplicity)))
    return [event for _, event in sorted(found, key=lambda pair: pair[0])]


def _secant_root(low: float, high: float) -> float:
    """How far from one end to the other a straight line through two values is 0."""
    return min(max(low / (low - high), 0.0), 1.0) if math.isfinite(low - high) and low != high else 0.5


def _is_broken_by_mesh(bracket: Bracket) -> bool:
    """Whether the bracket may span an imperfect bifurcation that the mesh has made.

    A mesh that lacks a pattern's symmetry opens a branch point into two curves that miss each other.
    """
    problem, metric = bracket.segment.constraint.problem, bracket.segment.constraint.metric
    is_patterned = any(
        contrast(problem, end.point.position, metric) > UNIFORM_TOLERANCE for end in (bracket.low, bracket.high)
    )
    is_narrow = bracket.width * bracket.segment.length <= 2 * relative_spacing(problem.space)
    return problem.space.mesh.dimension > 1 and is_patterned and is_narrow
