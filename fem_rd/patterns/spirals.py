"""Detects spiral tips: the phase singularities, round which the phase of an oscillation makes a whole turn.

See Gray, Pertsov and Jalife (1998), Nature 392, 75–78.
"""

from itertools import combinations

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.mesh.simplices import Simplices

_MIN_INDEPENDENT_VARIANCE = 0.05  # the share of the lagging field's variance that the field must leave unexplained
_OSCILLATORY_REST_SHARE = 0.06  # the share of the domain that may be near rest; two fields of noise have 0.12
_EXCITABLE_REST_SHARE = 0.2  # a medium that rests between pulses has more than this
_FEW_TIPS = 3  # with no more, that share depends on where the arms are at the moment. Noise has many
_PLANE_WAVE_ALIGNMENT = 0.85  # the alignment of waves that all run one way, whose tips are mere dislocations
_ALIGNMENT_SAMPLES = 4000


def has_spirals(simplices: Simplices, field: Floats, lagging: Floats, periodic: bool) -> bool:
    """Whether a field has spirals. Its phase is the angle in the plane of `field` and a `lagging` one.

    Both are standardised, and are made uncorrelated here.
    """
    weights = simplices.weights
    uncorrelated = lagging - np.sum(weights * field * lagging) * field
    unexplained = np.sum(weights * uncorrelated**2)
    if unexplained < _MIN_INDEPENDENT_VARIANCE:
        return False
    state = field + 1j * uncorrelated / np.sqrt(unexplained)
    resting = np.sum(weights * (np.abs(state) < 0.5))
    has_phase = resting <= _OSCILLATORY_REST_SHARE or (periodic and resting >= _EXCITABLE_REST_SHARE)
    if not (has_phase or periodic):
        return False
    tips = _count_tips(simplices, state)
    return bool(tips and (has_phase or tips <= _FEW_TIPS) and _alignment(simplices, state) < _PLANE_WAVE_ALIGNMENT)


def _count_tips(simplices: Simplices, state: np.ndarray) -> int:
    """The triangles round which the phase of a complex field winds. In a volume, a filament crosses those faces."""
    sides = state.real[simplices.corners] > 0
    turns = np.angle(state)[simplices.corners[:, sides.any(axis=0) & ~sides.all(axis=0)]] / (2 * np.pi)
    windings = (np.rint(b - a) + np.rint(c - b) + np.rint(a - c) for a, b, c in combinations(turns, 3))
    return int(sum(map(np.count_nonzero, windings)))


def _alignment(simplices: Simplices, state: np.ndarray) -> float:
    """How far the waves all run one way: 1 for a plane wave, and 0 round a tip.

    It is |∫ j| / ∫ |j|, for the current j = Im(z̄ ∇z).
    """
    chosen = np.linspace(0, len(simplices.sizes) - 1, min(_ALIGNMENT_SAMPLES, len(simplices.sizes))).astype(int)
    corners = state[simplices.corners[:, chosen]]
    slopes = np.einsum("sca,cs->sa", simplices.gradients(chosen), corners)
    current = (corners.mean(axis=0).conj()[:, None] * slopes).imag * simplices.sizes[chosen, None]
    return float(np.linalg.norm(current.sum(axis=0)) / (np.linalg.norm(current, axis=1).sum() or 1))
