"""The Jacobian, read at each node as the coefficients of a linear equation:

    ∂δᵢ/∂t = Σⱼ (reactionᵢⱼ δⱼ − velocityᵢⱼ·∇δⱼ + diffusivityᵢⱼ ∇²δⱼ).

They are the moments of order 0, 1 and 2 of each row, so any term has them, whatever its formula. Holding them
fixed gives the rate of each Fourier mode near that node, as in von Neumann's analysis: see Hundsdorfer and Verwer
(2003), Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations, chapter I.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.space import Space
from fem_rd.problem import Pointwise, Problem
from fem_rd.terms.diffusion import TimedDiffusion
from fem_rd.terms.term import Term


@dataclass(frozen=True)
class FrozenCoefficients:
    """Each is under (species, input), with the unknowns along its last axis. What has no finite value is 0."""

    explicit: Pointwise = field(default_factory=dict)  # the part of `reaction` that an IMEX scheme does not solve for
    reaction: Pointwise = field(default_factory=dict)
    velocity: Pointwise = field(default_factory=dict)  # (axes, unknowns)
    diffusivity: Pointwise = field(default_factory=dict)  # the mean over the directions
    boundary: Pointwise = field(default_factory=dict)  # the reaction that boundary fluxes amount to at their nodes

    def __add__(self, other: "FrozenCoefficients") -> "FrozenCoefficients":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return FrozenCoefficients(*(a | {key: a[key] + b[key] if key in a else b[key] for key in b} for a, b in pairs))


_OF_LINEAR_TERMS: WeakKeyDictionary[Problem, FrozenCoefficients] = WeakKeyDictionary()
_OF_UNIT_TERMS: WeakKeyDictionary[Term, Pointwise] = WeakKeyDictionary()  # the diffusivities of `TimedDiffusion`


def frozen_coefficients(problem: Problem, time: float, values: Floats, delayed: Sequence[Floats]) -> FrozenCoefficients:
    """Those of all terms at one state."""
    problem = problem.unlimited
    pointwise = [term for term in problem.explicit_terms if term.is_pointwise]
    slopes = {key: _finite(slope) for key, slope in problem.reaction_slopes(pointwise, time, values, delayed).items()}
    total = frozen_transport(problem, time, values, delayed) + FrozenCoefficients(explicit=slopes, reaction=slopes)
    others = _of_terms(
        problem, [t for t in problem.explicit_terms if not t.is_pointwise], time, values, delayed=delayed
    )
    total += others + FrozenCoefficients(explicit=others.reaction)
    exchange = in_boundary_layers(others.boundary, total.diffusivity, problem)
    total += FrozenCoefficients(explicit=exchange, reaction=exchange)
    return _through_operands(total, problem.operand_slopes(time, values)) if problem.model.memories else total


def _through_operands(frozen: FrozenCoefficients, slopes: Mapping[int, Mapping[int, Any]]) -> FrozenCoefficients:
    """With those of each memory made coefficients of the species in its operand."""

    def chained(entries: Pointwise) -> Pointwise:
        pairs = (((i, k), entry * by) for (i, j), entry in entries.items() for k, by in slopes.get(j, {j: 1}).items())
        return {key: _finite(entry) for key, entry in pairs}

    return FrozenCoefficients(*(chained(getattr(frozen, each.name)) for each in fields(frozen)))


def in_boundary_layers(boundary: Pointwise, diffusivity: Pointwise, problem: Problem) -> Pointwise:
    """The rates at which boundary fluxes change the layer of the habitat that they act on.

    With the diffusivity D, a flux of slope k acts on a layer of the thickness D/k. That is at least a node's own, and
    at most the whole compartment.
    """
    rates = {}
    for (i, j), slope in boundary.items():
        space, own = problem.layout.spaces[i], abs(boundary.get((i, i), 0 * slope))
        with np.errstate(all="ignore"):
            share = np.nan_to_num(own * (space.spacing / 2) ** 2 / abs(diffusivity.get((i, i), 0 * slope)), nan=1.0)
        rates[i, j] = slope * np.clip(share, min(1.0, space.mass.diagonal() @ (slope != 0) / space.measure), 1)
    return rates


def frozen_transport(
    problem: Problem, time: float, values: Floats, delayed: Sequence[Floats] = ()
) -> FrozenCoefficients:
    """Those of the implicit terms alone."""
    if problem not in _OF_LINEAR_TERMS:
        _OF_LINEAR_TERMS[problem] = _of_terms(problem, problem.linear_terms, time, values, delayed=())
    found, timed = _OF_LINEAR_TERMS[problem], [t for t in problem.nonlinear_terms if isinstance(t, TimedDiffusion)]
    for term in timed:
        if term.unit not in _OF_UNIT_TERMS:
            _OF_UNIT_TERMS[term.unit] = _of_terms(problem, [term.unit], time, values, delayed=()).diffusivity
        found += FrozenCoefficients(
            diffusivity={k: term.rate_at(time) * d for k, d in _OF_UNIT_TERMS[term.unit].items()}
        )
    others = [term for term in problem.nonlinear_terms if term not in timed]
    return found + _of_terms(problem, others, time, values, delayed=delayed)


def matrices_at(
    entries: Pointwise, group: Sequence[int], unknowns: Ints, inputs: Sequence[int] | None = None
) -> Floats:
    """(…, unknowns, species, species): the coefficients among some species. `inputs` may give other columns."""
    shape = next((entry.shape[:-1] for entry in entries.values()), ())
    matrices = np.zeros((*shape, len(unknowns), len(group), len(inputs or group)))
    for row, i in enumerate(group):
        for column, j in enumerate(inputs or group):
            if (i, j) in entries:
                matrices[..., row, column] = entries[i, j][..., unknowns]
    return matrices


def _of_terms(
    problem: Problem, terms: Sequence[Term], time: float, values: Floats, *, delayed: Sequence[Floats]
) -> FrozenCoefficients:
    found, spaces = FrozenCoefficients(), problem.layout.spaces
    pointwise, terms = [t for t in terms if t.is_pointwise], [t for t in terms if not t.is_pointwise]
    # A first derivative has a small second moment, which eliminating a constraint would multiply by k².
    flows = [term for term in terms if term.is_first_order and not term.is_on_boundary and problem.model.constrained]
    inside, outside = (
        problem.jacobian_blocks([term for term in terms if term.is_on_boundary == side], time, values, delayed)
        for side in (False, True)
    )
    carrying = problem.jacobian_blocks(flows, time, values, delayed)
    for i, j in sorted({*inside, *outside}):
        source = i if j in problem.non_local.parts else problem.model.input_species[j]
        if (space := spaces[i]).habitat is not spaces[source].habitat:
            continue
        if (i, j) in inside:
            block = inside[i, j]
            found.reaction[i, j] = _per_volume(_net_sums(block), space)
            velocity, found.diffusivity[i, j] = _transport(block, space)
            if (i, j) in carrying:
                found.diffusivity[i, j] -= _transport(carrying[i, j], space)[1]
            if velocity.any():
                found.velocity[i, j] = velocity
        if (i, j) in outside:  # what only lets a flow pass through the boundary is no source
            net = _net_sums(outside[i, j] + inside[i, j] if (i, j) in inside else outside[i, j])
            found.boundary[i, j] = _lesser(net, _finite(outside[i, j].sum(axis=1))) / space.mass.diagonal()
    slopes = problem.reaction_slopes(pointwise, time, values, delayed)
    return found + FrozenCoefficients(reaction={key: _finite(slope) for key, slope in slopes.items()})


def _net_sums(block: sparse.csr_array) -> Floats:
    """What a block adds at each node. Transport keeps the total or else keeps a constant, so it adds nothing."""
    return _lesser(_finite(block.sum(axis=1)), _finite(block.sum(axis=0)), 1e-12 * abs(_finite(block.diagonal())))


def _lesser(a: Floats, b: Floats, rounding: Floats | float = 0.0) -> Floats:
    """The one that is nearer to 0, and 0 where their signs differ."""
    size = np.minimum(abs(a), abs(b))
    return np.where((a * b > 0) & (size > rounding), np.sign(a) * size, 0)


def _transport(block: sparse.csr_array, space: Space) -> tuple[Floats, Floats]:
    """The velocity from the block's antisymmetric part, and the diffusivity from the whole."""
    points, skew = space.points[space.node_of], (block - block.T).tocoo()
    skew.data[~(abs(skew.data) > 1e-12 * abs(block.diagonal())[skew.row])] = 0

    def moments(entries: sparse.coo_array, power: int) -> Floats:
        offsets, weights = space.displacements(points[entries.row], points[entries.col]), _finite(entries.data)
        sums = (np.bincount(entries.row, weights * offset**power, space.size) for offset in offsets.T)
        return np.array([_per_volume(total.astype(float), space) for total in sums])

    return -moments(skew, 1) / 2, moments(block.tocoo(), 2).sum(axis=0) / (2 * space.mesh.dimension or 1)


def _per_volume(loads: Floats, space: Space) -> Floats:
    """The weight of a node of P2 can be 0, so there the neighbours are summed with it."""
    if space.lumped:
        return loads / space.mass.diagonal()
    neighbours = space.mass != 0
    return (neighbours @ loads) / np.where(space.is_inside, neighbours @ space.unknown_weights, 1)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
