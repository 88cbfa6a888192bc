"""Finds the folds, branch points and Hopf points within one step.

The step is cut until each change lies in a narrow bracket, and the event is interpolated there. So nothing
is ever solved at a branch point, where the equations are singular.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats
from fem_rd.continuation.arc import Arc, Mark
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.newton import Plane
from fem_rd.continuation.points import UNIFORM, Point, contrast, examined
from fem_rd.continuation.stability import Spectrum
from fem_rd.space.space import Space

_BRACKET = 2e-3  # of a step
_TURN_BRACKET = 4e-3  # in the metric; where no eigenvalue changes sign, one comes too near 0 in a narrower one


@dataclass(frozen=True, eq=False)
class Event:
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

    @property
    def value(self) -> float:
        return float(self.position[-1])


def fineness(space: Space) -> float:
    """The spacing as a share of the domain. Its square is about how far a mesh breaks the domain's symmetry."""
    return space.size ** (-1 / space.mesh.dimension)


def events_between(plane: Plane, first: Point, last: Point) -> list[Event]:
    """In order. Raises Failure if the step has left the branch."""
    arc = Arc(plane, first, last)
    if arc.turns_twice:
        raise Failure("two folds lie too close together to be told apart")
    if (first.spectrum.doubt or last.spectrum.doubt) and any(plane.problem.scenario.model.lags):
        ends = [examined(arc.plane, end.position, with_delays=False) for end in (first, last)]
        arc = Arc(plane, ends[0], ends[1], with_delays=False)
        return [replace(event, unstable=None) for event in _within(arc, *arc.ends) if event.kind != "hopf"]
    return list(_within(arc, *arc.ends))


def _within(arc: Arc, low: Mark, high: Mark, depth: int = 0) -> Iterator[Event]:
    one, other = low.point, high.point
    turns = one.tangent[-1] * other.tangent[-1] < 0
    fewer, more = sorted((one.spectrum, other.spectrum), key=lambda found: len(found.modes))
    is_known = not (fewer.doubt or more.doubt) and one.motions == other.motions
    crossings = len(more.modes) - len(fewer.modes) if is_known else 0
    is_plain = not is_known or _is_among(fewer.modes, more.modes)
    if is_plain and not (turns or crossings):
        return
    width = high.share - low.share
    wanted = _BRACKET if crossings or not is_known else max(_BRACKET, _TURN_BRACKET / arc.length)
    if is_plain and width <= wanted:
        yield from _interpolated(arc, low, high, is_known)
        return
    if width < 1e-3 * _BRACKET:
        raise Failure("eigenvalues cross in both directions at once")

    signs = [end.spectrum.rate(len(fewer.modes)) if crossings else end.tangent[-1] for end in (one, other)]
    share = _zero(*signs) if is_plain and depth % 4 != 3 else 0.5
    if is_plain:  # a little past the zero, towards the farther end, so that the next cut closes the bracket
        share += math.copysign(min(0.4 * wanted / width, 0.25), 0.5 - share)
    try:
        middle = arc.mark(low.share + share * width, low, high)
    except Failure:
        if not (is_plain and crossings and not turns and _is_broken_by_mesh(arc, low, high)):
            raise
        spread = abs(one.value - other.value)
        yield from (replace(e, spread=spread, gap=width * arc.length) for e in _interpolated(arc, low, high, True))
        return
    yield from _within(arc, low, middle, depth + 1)
    yield from _within(arc, middle, high, depth + 1)


def _interpolated(arc: Arc, low: Mark, high: Mark, is_known: bool) -> list[Event]:
    one, other = low.point, high.point
    fewer, more = sorted((one.spectrum, other.spectrum), key=lambda found: len(found.modes))
    units, found = arc.plane.metric.units[:-1], []

    def add(kind: str, share: float, kernel: Floats, unstable: int | None, **rest: object) -> None:
        along = low.share + share * (high.share - low.share)
        event = Event(kind, arc.position(along, low, high), arc.tangent(along), kernel, unstable)
        found.append((share, replace(event, **rest)))  # type: ignore[arg-type]

    groups = list(_equal_groups(more, len(fewer.modes))) if is_known else []
    shares = [_zero(one.spectrum.rate(group[0]), other.spectrum.rate(group[0])) for group in groups]
    is_real = [abs(more.values[group[0]].imag) < 1e-6 * more.pace for group in groups]
    folded = None
    if one.tangent[-1] * other.tangent[-1] < 0:
        share = _zero(one.tangent[-1], other.tangent[-1])
        real = [index for index in range(len(groups)) if is_real[index]]
        folded = min(real, key=lambda index: abs(shares[index] - share), default=None)
        # A branch that turns with no change of stability is passing through the tip of a pitchfork.
        kind = "branch" if is_known and folded is None else "fold"
        unstable = groups[folded][0] if folded is not None else fewer.count if is_known else None
        add(kind, share, np.zeros((0, len(units))), unstable, turns=True)
    for index, (group, share) in enumerate(zip(groups, shares, strict=True)):
        kernel = _span(more.modes[group]).T * units
        if not is_real[index]:
            omegas = [abs(end.spectrum.values[group[0] :][:1].imag).sum() for end in (one, other)]
            omega = float(np.interp(share, [0, 1], omegas))
            add("hopf", share, kernel, group[0], multiplicity=len(group) // 2, omega=omega)
        elif len(group) > (index == folded):
            add("branch", share, kernel, group[0], multiplicity=len(group) - (index == folded))
    return [event for _, event in sorted(found, key=lambda pair: pair[0])]


def _equal_groups(spectrum: Spectrum, first: int) -> Iterator[list[int]]:
    """The growing eigenvalues from `first` on, with those that are equal or conjugate together."""
    values = spectrum.values.real + 1j * abs(spectrum.values.imag)
    left = list(range(first, len(spectrum.modes)))
    while left:
        lead = values[left[0]]
        group = [i for i in left if abs(values[i] - lead) < 1e-8 * spectrum.pace]
        left = [i for i in left if i not in group]
        yield group


def _zero(low: float, high: float) -> float:
    """How far from one end to the other a straight line through two values is 0."""
    return min(max(low / (low - high), 0.0), 1.0) if math.isfinite(low - high) and low != high else 0.5


def _span(modes: Complexes) -> Floats:
    """(size, dimensions), real and orthonormal."""
    modes = modes / np.linalg.norm(modes, axis=1, keepdims=True)
    return orth(np.vstack([modes.real, modes.imag]).T, rcond=1e-6)


def _is_among(few: Complexes, many: Complexes) -> bool:
    """If not, some modes have stopped growing while others began, which their number does not show."""
    if not len(few):
        return True
    inner, outer = _span(few), _span(many)
    return inner.shape[1] <= outer.shape[1] and np.linalg.svd(inner.T @ outer, compute_uv=False).min() > 0.7


def _is_broken_by_mesh(arc: Arc, low: Mark, high: Mark) -> bool:
    """A mesh that lacks a pattern's symmetry opens a branch point into two curves that miss each other."""
    problem, metric = arc.plane.problem, arc.plane.metric
    is_patterned = any(contrast(problem, mark.point.position, metric) > UNIFORM for mark in (low, high))
    is_narrow = (high.share - low.share) * arc.length <= 2 * fineness(problem.space)
    return problem.space.mesh.dimension > 1 and is_patterned and is_narrow
