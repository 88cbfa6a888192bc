"""Whether transport along delayed or remembered gradients makes the shortest waves grow.

With the coefficients frozen at a node, a wave of a large wavenumber k has the rates λ at which

    det(λ/k² + D + Σ Dⱼ Kⱼ(λ)) = 0,

where D is the present diffusivity, and Kⱼ the Laplace transform of a delay's kernel. With one species and a plain delay
τ, Re λ tends to log|D₁/D|/τ: see Shi, Wang, Wang and Yan (2020), Journal of Dynamics and Differential Equations 32,
979–1002.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError, point_text
from fem_rd.fem.space import Space
from fem_rd.model.past_weights import Weights, mean_of, transform_of, weights_of
from fem_rd.problem import Problem

_UNOPPOSED = 1e3  # delayed over present transport, beyond which there is as good as none of the latter
_SHORT = 1e6  # the rate of diffusion of a very short wave, times the shortest mean of a kernel
_REMEDY = "Add more diffusion at the present time, or weaken the delayed term."


class _Finding(NamedTuple):
    species: int
    point: Floats
    ratio: float  # of delayed to present transport; NaN where the delay is distributed


def refuse_unopposed_delay(problem: Problem, values: Floats, time: float) -> None:
    """Refuse delayed transport that no present diffusion holds in check."""
    for found in (found for found in _findings(problem, values, time) if found.ratio > _UNOPPOSED):
        name, where = problem.model.species[found.species], f"{point_text(found.point)}, t = {time:g}"
        reason = f"at {where}, {name} has delayed transport and next to no diffusion, so the shorter a wave"
        remedy = f"Add diffusion at the present time, such as D*lap({name}), and more of it than is delayed."
        place = problem.model.places[found.species]
        raise ScenarioError(f"the equations are ill-posed: {reason}, the faster it grows", remedy, place)


def delayed_diffusion_warnings(problem: Problem, values: Floats, time: float) -> list[str]:
    """One at most."""
    for found in _findings(problem, values, time):
        how = "" if np.isnan(found.ratio) else f" {found.ratio:.3g} times as strong as diffusion"
        return [
            f"Transport by the past of {problem.model.species[found.species]} outweighs its diffusion, so even the "
            f"shortest waves do not decay, and the mesh decides the result: it is{how or ' too strong'} at "
            f"{point_text(found.point)}, t = {time:g}. {_REMEDY}"
        ]
    return []


def _findings(problem: Problem, values: Floats, time: float) -> Iterator[_Finding]:
    model, problem, count = problem.model, problem.unlimited, problem.model.stages.start
    pasts = {len(model.species) + j: weights for j, weights in enumerate(model.weights_at(time))}
    pasts |= {chain.stages[-1]: weights_of(chain.memory, model.values) for chain in model.chains}
    terms = [t for t in problem.implicit_terms if not (t.is_pointwise or t.is_on_boundary) and t.species < count]
    if all(term.symbols.isdisjoint(model.inputs[j] for j in pasts) for term in terms):
        return
    blocks = problem.jacobian_blocks(terms, time, values, problem.undelayed(values, time))
    memories = {memory.symbol: memory for memory in model.all_memories}
    for space in dict.fromkeys(problem.layout.spaces[:count]):
        own = [i for i in range(count) if problem.layout.spaces[i] is space and model.has_plain_second_order(i)]
        for axis in range(space.points.shape[1]):
            # Under each kernel, (nodes, species, species). A delayed flow counts as it does for very short waves.
            parts: dict[Weights, Floats] = {0.0: np.zeros((space.size, count, count))}
            for (i, j), block in (each for each in blocks.items() if each[0][1] not in problem.non_local.parts):
                memory, weights = memories.get(model.inputs[j]), pasts.get(j, 0.0)
                slopes = problem.remembered(memory).slopes(time, values) if memory else {model.input_species[j]: 1.0}
                for species in (species for species in slopes if i in own and species in own):
                    entries = [(weights, _moment(block, space, axis, 2))]
                    if i == species and weights and (isinstance(weights, float) or (i, i) not in blocks):
                        flow = 1e-5 * space.spacing * _moment(block - block.T, space, axis, 1)
                        entries.append((mean_of(weights), np.copysign(flow, entries[0][1])))
                    for key, entry in entries:
                        matrices = parts.setdefault(key, np.zeros_like(parts[0.0]))
                        matrices[:, i, species] += np.nan_to_num(entry * slopes[species], posinf=0, neginf=0)
            yield from _at_worst_nodes(parts, space)


def _at_worst_nodes(parts: dict[Weights, Floats], space: Space) -> Iterator[_Finding]:
    present, points = parts[0.0], space.points[space.node_of]
    if not (largest := max(abs(matrices).max() for matrices in parts.values())):
        return
    regular = present + 1e-12 * largest * np.eye(present.shape[-1])
    plain = [matrices for lag, matrices in parts.items() if lag and isinstance(lag, float)]
    strength = sum(abs(matrices).sum(axis=2) for matrices in parts.values()) / abs(regular.diagonal(axis1=1, axis2=2))
    for node in np.unique(np.r_[strength.argmax(axis=0), present.diagonal(axis1=1, axis2=2).argmin(axis=0)]):
        ratios = sum((abs(np.linalg.pinv(regular[node], 1e-15) @ each[node]) for each in plain), 0 * present[node])
        roots, vectors = np.linalg.eig(ratios)
        if (ratio := float(abs(roots).max())) > 1 - 1e-6:
            yield _Finding(int(abs(vectors[:, abs(roots).argmax()]).argmax()), points[node], ratio)
            continue
        others = {key: each[node] for key, each in parts.items() if not (key and isinstance(key, float))}
        quickest = min((mean_of(key) for key in others if key), default=1)
        square = _SHORT / (quickest * (max(abs(each).max() for each in others.values()) or 1))  # of the wavenumber
        if has_growing_root({key: square * each for key, each in others.items()}, present.shape[-1]):
            yield _Finding(int(strength[node].argmax()), points[node], np.nan)


def has_growing_root(losses: Mapping[Weights, Floats], evolving: int) -> bool:
    """Whether det(λ + Σ lossⱼ·Kⱼ(λ)) has a root to the right of the imaginary axis, by the argument principle.

    Only the first `evolving` rows hold λ, and the others are constraints.
    """
    if not (fastest := sum(abs(matrix).sum(axis=1).max() for matrix in losses.values())):
        return False
    slowest = min(fastest, 1 / (max(map(mean_of, losses)) or 1 / fastest))
    frequencies = np.r_[np.linspace(0, 100, 1000) * slowest, np.geomspace(101 * slowest, 1e3 * fastest, 200)]
    rates = (1e-3 * slowest + 1j * frequencies)[:, None, None]
    matrices = sum(transform_of(key, rates) * matrix for key, matrix in losses.items())
    matrices += rates * np.diag(np.arange(len(losses[0.0])) < evolving)
    angles = np.unwrap(np.angle(np.linalg.slogdet(matrices).sign) - evolving * np.angle(rates + fastest).ravel())
    return bool(angles[0] - angles[-1] > np.pi / 2)


def _moment(block: sparse.csr_array, space: Space, axis: int, power: int) -> Floats:
    """Of each row, per volume: half the second is a diffusivity, and half the first of a skew matrix a speed."""
    entries, points = block.tocoo(), space.points[space.node_of]
    offsets = space.displacements(points[entries.row], points[entries.col])[:, axis]
    sums, volumes = np.bincount(entries.row, entries.data * offsets**power, space.size), space.mass.diagonal()
    return np.divide(sums, 2 * volumes, out=np.zeros(space.size), where=volumes > 0)
