"""The rightmost roots λ of the characteristic equation det(λ − B − Σ Aⱼ Gⱼ(λ)) = 0.

Gⱼ is exp(−λτⱼ) for a delay, and the Laplace transform of the weights for a memory. Without either the roots are
eigenvalues. Otherwise the eigenvalues of the discretised history propose them, and Newton's method on the equation
itself accepts or rejects each.
"""

import numpy as np

from fem_rd.analysis.linearisation import Remembered, UniformLinearisation
from fem_rd.analysis.root_guesses import are_exact, generator, needs_history
from fem_rd.analysis.transforms import Complexes
from fem_rd.arrays import Floats

_RESOLVED = 6
_SEEDS = 200  # along the imaginary axis, at most
_FAR = 3000  # the ωτ from which they are spaced logarithmically too, as short waves need under delayed transport


def roots(linear: UniformLinearisation, wavevectors: Floats) -> Complexes:
    """The roots at each wavevector, as (wavevectors, roots), the rightmost first.

    With a delay, rows are padded with −∞. The branch point of a memory counts as a root, since no mode that it acts
    on dies out faster.
    """
    matrices, delayed = linear.matrices(wavevectors), linear.remembered(wavevectors) if linear.pasts else ()
    if not delayed:
        return _ordered(np.linalg.eigvals(matrices).astype(complex))
    matrices = matrices.astype(np.result_type(matrices, *(a for _, a in delayed)))
    found = _chain_roots(matrices, delayed) if are_exact(delayed) else _delayed_roots(matrices, delayed)
    limit = np.full((len(matrices), 1), -np.inf)
    for past, matrix in delayed:
        limit = np.maximum(limit, np.where(np.reshape(matrix.any((1, 2)), (-1, 1)), past.branch_point, -np.inf))
    return _ordered(np.c_[found, limit]) if np.isfinite(limit).any() else found


def roots_near(linear: UniformLinearisation, wavevectors: Floats, guesses: Complexes) -> Complexes:
    """Only those that Newton's method reaches from some guesses, which is far quicker than a search. Others are −∞."""
    if not (delayed := linear.remembered(wavevectors)):
        return roots(linear, wavevectors)
    return _newton(linear.matrices(wavevectors), delayed, np.tile(guesses, (len(wavevectors), 1)), iterations=12)


def characteristic(matrices: Floats | Complexes, delayed: Remembered, at: Complexes) -> tuple[Complexes, Complexes]:
    """The determinant and its derivative in λ, for (m, species, species) matrices and (m,) values of λ."""
    n = matrices.shape[-1]
    value = at[:, None, None] * np.eye(n) - matrices
    slope: np.ndarray = np.broadcast_to(np.eye(n), value.shape)
    for past, matrix in delayed:
        factor, change = past.transform(at[:, None, None])
        value, slope = value - factor * matrix, slope - change * matrix
    if n == 1:
        return value[:, 0, 0], slope[:, 0, 0]
    if n == 2:  # several times as fast as LAPACK
        (a, b), (c, d), (da, db), (dc, dd) = *value.T, *slope.T
        return a * d - b * c, da * d + a * dd - db * c - b * dc
    # Jacobi's formula, one column at a time, holds at a root too.
    replaced = np.eye(n + 1, n, -1, dtype=bool)[:, None, None, :]
    determinants = np.linalg.det(np.where(replaced, slope, value))
    return determinants[0], determinants[1:].sum(0)


def _ordered(found: Complexes) -> Complexes:
    """Each row by falling real part."""
    return np.take_along_axis(found, np.lexsort((-found.imag, -found.real)), -1)


def _chain_roots(matrices: Floats | Complexes, delayed: Remembered) -> Complexes:
    """The eigenvalues of the linear chains. Newton's method restores the digits that a short memory costs them."""
    found = np.linalg.eigvals(generator(matrices, delayed)).astype(complex)
    refined = _newton(matrices, delayed, found, iterations=3)
    if not np.iscomplexobj(matrices):
        refined = np.where(found.imag == 0, refined.real, refined)
    found = np.where(abs(refined - found) < 1e-9 * abs(found).max(1, keepdims=True), refined, found)
    return _ordered(found)


def _delayed_roots(matrices: Floats | Complexes, delayed: Remembered) -> Complexes:
    """The roots for each of (m, species, species) matrices B, by Newton's method from several kinds of guess."""
    n, longest = matrices.shape[-1], delayed[-1][0].span
    real = not np.iscomplexobj(matrices)
    # Roots on the imaginary axis lie on the loops traced by the eigenvalues as the delays' phases turn.
    turns = np.exp(2j * np.pi * np.arange(8)[:, None] / 8 * (1 + 2 * np.arange(len(delayed))))
    turned = (turn[:, None, None] * a[:, None] for turn, (_, a) in zip(turns.T, delayed, strict=True))
    loops = np.linalg.eigvals(matrices[:, None] + sum(turned))
    low, high = loops.imag.min((1, 2)), loops.imag.max((1, 2))

    proposed = _ordered(np.linalg.eigvals(generator(matrices, delayed)).astype(complex))[:, : 2 * n + 6]
    # Far to the right of the axis the longest delay is not felt; far to the left the series does not resolve it.
    sooner = _delayed_roots(matrices, delayed[:-1])[:, : 2 * n + 6] if delayed[1:] else np.linalg.eigvals(matrices)
    left = np.tile((np.array([0.1, 1.5, 3]) * 1j - 10) / longest, (len(matrices), 1))
    seeds = [proposed, sooner, loops[:, 0], left, *([] if real else [left.conj()])]
    for past, _ in delayed:
        if np.isfinite(point := past.branch_point):  # the guesses are poor close to it, and far from it
            seeds.append(np.tile(point - point * np.outer([1e-6, 1e-3, 0.1], [1, 1j]).ravel(), (len(matrices), 1)))
            sizes = np.geomspace(-point, abs(loops).max((1, 2)) - point, 6, axis=1)
            seeds += [sizes * ray for ray in ((1, 1j) if real else (1, 1j, -1j))]
    reach = np.maximum(high, -low).max() * longest if needs_history(delayed) else 0
    if reach > _RESOLVED:
        low, high = np.where(real, 0, low - (high - low) / 4), high + (high - low) / 4
        count = int(min((high - low).max() * longest + 2, _SEEDS))
        if real and reach > _FAR:
            seeds.append(1j * np.geomspace(1 / longest, high + 1 / longest, int(4 * np.log10(reach)), axis=1))
        seeds.append(1j * np.linspace(low, high, count // 4 if real and reach > _FAR else count, axis=1))
    found = _distinct(_newton(matrices, delayed, np.concatenate(seeds, axis=1)), real)

    # A long delay strings roots 2π/τ apart along smooth curves: climb to the top of the highest.
    width = reach * 8 / _SEEDS
    if real and reach > _FAR:  # the guesses lay closer together at low frequencies
        width = min(4 * width, abs(found[:, 0].imag).max() * longest)
    while width > np.pi:
        near = found[:, :1] + 1j * np.linspace(-1, 1, 41) * max(width, 20 * np.pi) / longest
        found = _distinct(np.concatenate([found, _newton(matrices, delayed, near)], axis=1), real)
        width /= 10
    return _climb(matrices, delayed, found) if reach > np.pi else found


def _climb(matrices: Floats | Complexes, delayed: Remembered, found: Complexes) -> Complexes:
    """Adds roots further along the curve of each rightmost one that decays, for as long as they lie further right.

    Left of the axis the guesses need not come near the top of the curve, which a flow moves far from the real axis.
    """
    real, longest = not np.iscomplexobj(matrices), delayed[-1][0].span
    leaps = 2j * np.pi / longest * np.outer([1, -1], [1, 3, 9, 27]).ravel()
    rising = found[:, 0].real < 0
    while rising.any():
        best = found[:, :1]
        more = _newton(matrices, delayed, np.where(rising[:, None], best + leaps, -np.inf))
        found = _distinct(np.concatenate([found, more], axis=1), real)
        rising = found[:, 0].real > best[:, 0].real + 1e-10 / longest
    return found


def _newton(matrices: Floats | Complexes, delayed: Remembered, seeds: Complexes, iterations: int = 40) -> Complexes:
    """The root that each of the (matrices, seeds) leads to, or −∞."""
    longest = delayed[-1][0].span
    owner, found = np.repeat(np.arange(len(seeds)), seeds.shape[1]), seeds.astype(complex).ravel()
    error, floor = np.full(len(found), np.inf), 1e-3 * min(1 / longest, _largest_rate(matrices, delayed) or np.inf)
    active = np.flatnonzero(np.isfinite(found))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            rows = owner[active]
            own = tuple((past, a[rows] if len(a) > 1 else a) for past, a in delayed)
            value, slope = characteristic(matrices[rows], own, found[active])
            step = np.where(value == 0, 0, value / slope)
            size = abs(found[active])  # a high frequency must not excuse a step that is long beside 1/τ
            size = np.minimum(size, abs(found[active].real) + 1e3 / longest + 1e-6 * size)
            error[active] = abs(step) / (size + floor)
            room = np.maximum(found[active].real, 0) + 3 / longest  # exp(−λτ) soars to the left
            found[active] -= step * room / np.maximum(step.real, room)
            active = active[np.isfinite(found[active]) & (error[active] > 1e-11)]
            if not active.size:
                break
    return np.where(error < 1e-8, found, -np.inf).reshape(seeds.shape)


def _largest_rate(matrices: Floats | Complexes, delayed: Remembered) -> float:
    """The spectral radius of |B| + Σ|Aⱼ| for the first matrix B, as a scale for the roots."""
    return float(abs(np.linalg.eigvals(abs(matrices[0]) + sum(abs(a[0]) for _, a in delayed))).max())


def _distinct(found: Complexes, real: bool) -> Complexes:
    """Each root once, in order. Those of a real equation come with their conjugates."""
    if real:
        found = found.real + 1j * np.where(abs(found.imag) > 1e-9 * abs(found), abs(found.imag), 0)
    found = np.take_along_axis(found, np.lexsort((found.real, found.imag)), -1)
    with np.errstate(invalid="ignore"):
        repeated = abs(np.diff(found)) <= 1e-8 * abs(found[:, 1:]) + 1e-14 * abs(found[:, :-1].imag).max()
    found[:, 1:][repeated] = -np.inf
    if real:
        found = np.concatenate([found, np.where(found.imag > 0, found.conj(), -np.inf)], axis=1)
    return _ordered(found)[:, : max(np.isfinite(found).sum(1).max(), 1)]
