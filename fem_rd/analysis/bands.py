"""Stationary bands: the wavenumbers at which a real root has passed through zero, as in a Turing instability.

Their edges are the zeros of det(k²D − J), a polynomial in k², and so eigenvalues: no grid of wavenumbers can miss a
narrow band, and no delay or memory moves them.

The condition is that of Turing (1952), Phil. Trans. R. Soc. B 237, 37–72.
"""

import math
from itertools import pairwise

import numpy as np

from fem_rd.analysis.linearisation import UniformLinearisation
from fem_rd.analysis.transforms import Complexes
from fem_rd.arrays import Floats
from fem_rd.constraints import eliminated

Band = tuple[float, float]


def reduced_matrices(linear: UniformLinearisation, direction: Floats) -> tuple[Floats, Floats]:
    """J and D along a direction, less what only adds a root 0 at every k: idle species and immobile totals."""
    both = np.array([linear.whole_jacobian, linear.diffusion_along(direction)])
    while both.size:
        if not (active := both.any((0, 1)) & both.any((0, 2))).all():
            both = both[:, active][:, :, active]
        elif (total := _fixed_total(*both)) is not None:
            last = abs(total).argmax()  # is given by the other species
            both = np.delete(np.delete(both - both[:, :, [last]] * total / total[last], last, 1), last, 2)
        else:
            break
    return both[0], both[1]


def _fixed_total(jacobian: Floats, diffusion: Floats) -> Floats | None:
    """The weights of a sum of immobile species that the reactions conserve."""
    immobile = ~diffusion.any(1)
    if immobile.sum() < 2:
        return None
    rows = jacobian[immobile][:, jacobian[immobile].any(0)]
    rows = rows / abs(rows).max(0)
    scale = abs(rows).max(1)
    left, sizes, _ = np.linalg.svd(rows / scale[:, None])
    if (sizes > 1e-14).sum() == len(rows):
        return None
    total = np.zeros(len(jacobian))
    total[immobile] = np.where(abs(left[:, -1]) > 1e-14, left[:, -1], 0) / scale
    return total


def determinant_zeros(jacobian: Floats, diffusion: Floats) -> Complexes:
    """The values of k², other than 0 and ∞, at which J − k²D is singular."""
    if not (jacobian.any() and diffusion.any()):
        return np.empty(0, complex)
    rate, diffusivity = abs(np.linalg.eigvals([abs(jacobian), abs(diffusion)])).max(-1)
    shift = -0.7310585 * (rate / diffusivity if rate and diffusivity else 1)  # any value that is no zero itself
    try:
        inverses = np.linalg.eigvals(np.linalg.solve(jacobian / shift - diffusion, diffusion)).astype(complex)
    except np.linalg.LinAlgError:  # singular at every k
        return np.empty(0, complex)
    found = 1 + 1 / inverses[abs(inverses) > 1e-13]
    found = shift * found[abs(found) > 1e-12]
    return np.where(abs(found.imag) > 1e-7 * abs(found), found, found.real)


def constrained_wavenumbers(linear: UniformLinearisation) -> Floats:
    """The |k| of the complex zeros and poles of the determinant that is left once the constraints are eliminated."""
    own, found = (slice(linear.evolving, None),) * 2, []
    for direction in np.eye(linear.axes):
        found.append(determinant_zeros(*reduced_matrices(linear, direction)))
        found.append(determinant_zeros(linear.present[own], linear.diffusion_along(direction)[own]))
    return np.sqrt(abs(np.concatenate(found)))


def band_edges(squares: Complexes) -> Floats:
    """The real, positive wavenumbers among values of k², in order."""
    return np.sqrt(np.sort(squares.real[(squares.imag == 0) & (squares.real > 0)]))


def band_centre(band: Band) -> float:
    """A wavenumber well inside a band: the geometric mean of its edges, unless one is 0 or ∞."""
    low, high = band
    return (2 * low or 1.0) if math.isinf(high) else math.sqrt(low * high) or high / 2


def stationary_bands(linear: UniformLinearisation, direction: Floats) -> tuple[Band, ...]:
    """Those along a direction in which nothing flows, if there is no kernel. One may begin at 0, or have no end."""
    jacobian, diffusion = reduced_matrices(linear, direction)
    if not len(jacobian):
        return ()
    bounds = [0.0, *band_edges(determinant_zeros(jacobian, diffusion)).tolist(), math.inf]
    stretches = [(low, high) for low, high in pairwise(bounds) if high > low * (1 + 1e-12)]
    squares = np.array([band_centre(band) ** 2 for band in stretches])[:, None, None]
    matrices = jacobian - squares * diffusion
    if linear.constraints:
        matrices = eliminated(linear.whole_jacobian - squares * linear.diffusion_along(direction), linear.evolving)
    spectra = np.linalg.eigvals(matrices)
    growing = (spectra.real > 1e-13 * abs(spectra).max(-1, keepdims=True)).sum(-1)
    odd = growing % 2 == 1 if linear.constraints else np.linalg.slogdet(-matrices).sign < 0
    bands: list[Band] = []
    for index, (low, high) in enumerate(stretches):
        # A negative determinant is an odd count. An even one, between two zeros, is two bands that overlap.
        doubled = growing[index] > growing[0] and low > 0 and high < math.inf and not linear.pasts
        if (odd[index] and (len(bounds) > 2 or growing[index])) or doubled:
            joined = bands and low <= bands[-1][1] * (1 + 1e-9)
            bands.append((bands.pop()[0] if joined else low, high))
    return tuple(bands)
