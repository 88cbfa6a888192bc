"""The peaks of the dispersion relation: the local maxima of the growth rate over all wavevectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fem_rd.analysis.linearisation import UniformLinearisation
from fem_rd.analysis.roots import roots, roots_near
from fem_rd.analysis.transforms import Complexes
from fem_rd.analysis.wavenumbers import PER_RIPPLE, natural_wavenumbers, resolving
from fem_rd.arrays import Floats

_REFINED = 4  # peaks, the highest first


@dataclass(frozen=True, eq=False)
class Mode:
    """The plane wave exp(root·t + i k direction·x), with Im root ≥ 0.

    At k = ∞ the root is a limit, and may be infinite. Among peaks, k = 0 stands for the limit of long waves.
    """

    k: float
    direction: Floats
    root: complex

    @property
    def wavelength(self) -> float | None:
        return 2 * math.pi / self.k if 0 < self.k < math.inf else None

    @property
    def period(self) -> float | None:
        return 2 * math.pi / self.root.imag if 0 < self.root.imag < math.inf else None

    @property
    def velocity(self) -> Floats:
        """The velocity of the crests, (axes,)."""
        return -self.root.imag / self.k * self.direction + 0.0


def directions(linear: UniformLinearisation) -> Floats:
    """The unit vectors to search along, (directions, axes).

    Half of the circle or sphere is enough, since −k has the conjugate roots.
    """
    if linear.isotropic or linear.axes == 1:
        return np.eye(1, linear.axes)
    reach = range(-3, 4) if linear.axes == 2 else range(-1, 2)
    steps = [p for p in product(reach, repeat=linear.axes) if p > (0,) * linear.axes and math.gcd(*p) == 1]
    lattice = np.array(sorted(steps, key=lambda p: (np.dot(p, p), [-c for c in p])), dtype=float)
    return lattice / np.linalg.norm(lattice, axis=1, keepdims=True)


def leading_roots(linear: UniformLinearisation, wavevectors: Floats, oscillating: bool = False) -> Complexes:
    """The rightmost root at each wavevector, or the rightmost that is not real; −∞ if there is none."""
    found = roots(linear, wavevectors)
    if oscillating:
        found = np.where(found.imag != 0, found, -np.inf)
    # Under delayed transport, short waves have many roots whose real parts only rounding tells apart.
    heights = found.real - 1e-12 * abs(found.imag) if linear.has_delayed_transport else found.real
    return found[np.arange(len(found)), heights.argmax(-1)]


def peaks(
    linear: UniformLinearisation,
    hints: Sequence[float] = (),
    oscillating: bool = False,
    rough: bool = False,
    *,
    most: int = _REFINED,
) -> list[Mode]:
    """The local maxima of the growth rate at k > 0, the highest first.

    They are found on a logarithmic grid, to which `hints` adds values of k, and the `most` highest are refined. With
    `oscillating` only complex roots count, and `rough` settles for 1% in k.
    """
    low, high = natural_wavenumbers(linear)
    low, high = min([low / 50, *(k / 2 for k in hints)]), max([high * 20, *(k * 4 for k in hints)])
    density = (4 if rough else 8) if linear.pasts else 16
    k = resolving(linear, np.geomspace(low, high, int(density * math.log10(high / low)) + 2), bool(linear.pasts))
    k, rays = np.union1d(k, hints), directions(linear)
    table = np.array([leading_roots(linear, k[:, None] * ray, oscillating) for ray in rays])
    growth, ray_of = table.real.max(0), table.real.argmax(0)

    with np.errstate(invalid="ignore"):
        noise = 1e-13 * (linear.rates.max(initial=0) + abs(growth[1:-1]) + abs(table.imag).max(0)[1:-1])
        rise, fall = growth[1:-1] - growth[:-2], growth[1:-1] - growth[2:]
        tops = 1 + np.flatnonzero((rise > 0) & (fall >= 0) & (rise + fall > 100 * noise))
        rising = growth[-1] > growth[-2] + noise[-1]
        if math.isfinite(linear.ripple):
            before, last = _envelope(linear, np.outer([k[-1] / 2, k[-1]], rays[ray_of[-1]]), oscillating).real
            rising = last > before + noise[-1]
    found = [
        _refine_peak(
            linear,
            k[i],
            direction=rays[ray_of[i]],
            width=math.log(k[i + 1] / k[i - 1]),
            oscillating=oscillating,
            rough=rough,
        )
        for i in sorted(tops, key=lambda i: -growth[i])[:most]
    ]
    if oscillating:
        found = [mode for mode in found if _is_smooth_maximum(linear, mode)]
    if rising:
        found.append(_short_wave_limit(linear, k[-1], rays[ray_of[-1]], oscillating))
    if (linear.with_means or linear.has_delayed_transport) and np.isfinite(growth[0]) and growth[0] >= growth[1]:
        found += _long_wave_limit(linear, k[0], rays[ray_of[0]], oscillating)
    return sorted(found, key=lambda mode: -mode.root.real)


def _envelope(linear: UniformLinearisation, wavevectors: Floats, oscillating: bool) -> Complexes:
    """The leading root at each wavevector or, with a top hat, the highest within one ripple of its transform."""
    if math.isinf(linear.ripple):
        return leading_roots(linear, wavevectors, oscillating)
    k = np.linalg.norm(wavevectors, axis=1, keepdims=True)
    near = linear.ripple * (np.ceil(k / linear.ripple) + np.arange(PER_RIPPLE) / PER_RIPPLE)
    found = leading_roots(linear, np.outer(near, wavevectors[0] / k[0]), oscillating).reshape(near.shape)
    return found[np.arange(len(k)), found.real.argmax(1)]


def _unit(linear: UniformLinearisation, k: float) -> float:
    """The scale in log k on which the growth rate changes: 1, or less among the ripples of a top hat."""
    return min(1, linear.ripple / k)


def _is_smooth_maximum(linear: UniformLinearisation, mode: Mode) -> bool:
    """Whether growth is level at the mode.

    It is not where a complex pair is born, although that may be the highest root that oscillates.
    """
    beside = mode.k * np.exp(np.array([-2e-3, 2e-3]) * _unit(linear, mode.k))
    left, right = leading_roots(linear, np.outer(beside, mode.direction), True).real
    return bool(np.isfinite(left + right) and abs(right - left) <= 0.2 * abs(left + right - 2 * mode.root.real))


def _mode(k: float, direction: Floats, root: complex) -> Mode:
    """The mode with this root, or its conjugate if that has Im root > 0."""
    return Mode(k, -direction + 0.0, root.conjugate()) if root.imag < 0 else Mode(k, direction, root)


def _long_wave_limit(linear: UniformLinearisation, k: float, direction: Floats, oscillating: bool) -> list[Mode]:
    """The limit of long waves, where growth rises towards them, unless that is the uniform mode.

    It is not if there is a mean over the habitat, nor where transport alone holds a memory that fades more slowly.
    """
    limit, near = leading_roots(linear, np.outer([0, 1e-4 * k], direction), oscillating).tolist()
    if near.real < 0 and near.real * (1 + 1e-3) > limit.real:
        return [_mode(0.0, direction, near)]
    return [_mode(0.0, direction, limit)] if linear.with_means and math.isfinite(limit.real) else []


def _short_wave_limit(linear: UniformLinearisation, k: float, direction: Floats, oscillating: bool) -> Mode:
    """The mode at k = ∞, by Richardson extrapolation, where growth still rises at the shortest waves.

    That happens when a species does not diffuse, or when it moves by its past. Then a rate without bound may rise as
    slowly as log k, which adds the same amount at each doubling.
    """
    first, second, third = _envelope(linear, np.outer([25 * k, 50 * k, 100 * k], direction), oscillating)
    ratio = 0.8 if linear.has_delayed_transport else 1.2
    if third.real > 0 and third.real - second.real > ratio * abs(second.real - first.real) + 1e-4 * third.real:
        return Mode(math.inf, direction, complex(math.inf, math.inf if third.imag else 0))
    if not np.isfinite([second, third]).all():
        return _mode(math.inf, direction, complex(leading_roots(linear, k * direction[None], oscillating)[0]))
    limit = third + (third - second) / 3  # the distance to it falls as 1/k²
    if abs(limit.real) < 0.01 * abs(third.real) and not any(term.past.lag and term.moves for term in linear.weighted):
        limit = 1j * limit.imag
    is_advected = abs(third.imag) > 1.5 * abs(second.imag)  # by a flow
    return _mode(math.inf, direction, complex(limit.real, third.imag * math.inf if is_advected else limit.imag))


def _refine_peak(
    linear: UniformLinearisation, k: float, *, direction: Floats, width: float, oscillating: bool, rough: bool
) -> Mode:
    """The peak near a point of the grid. It maximises over log k and, where direction matters, over that too."""
    across = np.linalg.svd(direction[None])[2][1:] if len(directions(linear)) > 1 else direction[None][:0]
    unit = _unit(linear, k)

    def wavevectors(points: Floats) -> Floats:
        tilted = direction + points[:, 1:] @ across
        return k * np.exp(unit * points[:, :1]) * tilted / np.linalg.norm(tilted, axis=1, keepdims=True)

    def growth(points: Floats) -> Floats:
        return leading_roots(linear, wavevectors(points), oscillating).real

    def followed(points: Floats) -> Floats:
        found = roots_near(linear, wavevectors(points), guesses)
        return (np.where(abs(found.imag) > 1e-9 * abs(found), found, -np.inf) if oscillating else found).real.max(1)

    width = max((width if unit == 1 else min(width / unit, 0.25)) / 4, 0.2 if len(across) else 0.02)
    # It is quicker to follow the roots of the grid's point. That will do if no other root leads at their peak.
    guesses = roots(linear, k * direction[None])[0, :8] if linear.pasts and linear.weighted else np.empty(0, complex)
    for function in (followed, growth) if len(guesses) else (growth,):
        top = _maximise(function, 1 + len(across), width, rough)
        wavevector = wavevectors(top[None])[0]
        wavevector[abs(wavevector) < 1e-7 * abs(wavevector).max()] = 0
        root = complex(leading_roots(linear, wavevector[None], oscillating)[0])
        if function is growth or math.isclose(function(top[None])[0], root.real, abs_tol=1e-10 * abs(root.imag)):
            break
    length = float(np.linalg.norm(wavevector))
    return _mode(length, wavevector / length, root)


def _maximise(function: Callable[[Floats], Floats], dimension: int, width: float, rough: bool) -> Floats:
    """The local maximum near the origin, by a pattern search and then Newton's method on a quadratic fit.

    Comparing values, as in Hooke and Jeeves (1961), J. ACM 8, 212–229, finds only half the digits.
    """
    stencil = np.array(list(product((0, -1, 1), repeat=dimension)), dtype=float)
    top = np.zeros(dimension)
    for _ in range(200):
        if width < (0.015 if rough else 1e-3):
            break
        best = function(top + width * stencil).argmax()
        top, width = top + width * stencil[best], width if best else width / 3
    if rough:
        return top
    pairs = (stencil[:, :, None] * stencil[:, None, :]).reshape(len(stencil), -1)
    fit = np.linalg.pinv(np.column_stack([np.ones(len(stencil)), stencil, pairs / 2]))
    for step in (3e-4, 1e-4):
        values = function(top + step * stencil)
        if not np.isfinite(values).all():
            break
        terms = fit @ (values - values[0])
        slope, curvature = terms[1 : 1 + dimension], terms[1 + dimension :].reshape(dimension, -1)
        move = -step * np.linalg.lstsq(curvature, slope, 1e-7)[0]
        if abs(move).max() > 0.02:  # no smooth maximum, but the place where two roots meet
            break
        top = top + move
    return top
