"""Finds every eigenvalue of A x = λ M x in a part of the right half-plane, and shows that there is no other.

Arnoldi's method runs on T = σ(σM − A)⁻¹M, whose eigenvalues are θ = σ/(σ − λ), from a random vector v. Its last
vector is p(T)v, of length 1, for a polynomial p whose zeros are the Ritz values. A left eigenvector w of length 1
therefore has |w·v| |p(θ)| ≤ 1. So where |p| is huge there is no eigenvalue, unless v all but missed its
eigenvector, and the chance of that is known. Eigenvalues that are found are set aside, and the search begins
again, which also finds each copy of a multiple one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats

MOST_MODES = 200
_CHANCE = 1e-5  # of missing an eigenvalue, at most
_CONVERGED = 1e-10
_LONGEST, _ROUNDS = 320, 40
_MARGIN = 1e-3  # of the shift: decaying modes this near the axis are found exactly too


@dataclass(frozen=True)
class Region:
    """Re λ ≥ 0 and inner ≤ |λ| ≤ outer."""

    inner: float
    outer: float

    @property
    def shift(self) -> float:
        return self.outer / 9.87  # not a round number, which an eigenvalue might be

    def outline(self, near: Complexes) -> Complexes:
        """Points of the upper half of its boundary, among them those that lie closest to `near`."""
        heights = np.clip([*abs(near.imag), *np.geomspace(1e-4, 1, 60) * self.outer, 0], self.inner, self.outer)
        arc = np.exp(1j * np.clip([*abs(np.angle(near)), *np.linspace(0, np.pi / 2, 16)], 0, np.pi / 2))
        return np.concatenate([1j * heights, self.inner * arc, self.outer * arc])


@dataclass(frozen=True, eq=False)
class Search:
    basis: Floats  # (modes, size), orthonormal, of the invariant subspace found so far
    estimates: Complexes  # of the eigenvalues outside it
    is_complete: bool


def search(transform: Callable[[Floats], Floats], region: Region, basis: Floats, random: np.random.Generator) -> Search:
    """`transform` applies T with the region's shift. `basis` is what earlier searches found."""
    for _ in range(_ROUNDS):
        outcome = _round(transform, region, basis, random)
        if outcome.is_complete or len(outcome.basis) == len(basis) or len(outcome.basis) > MOST_MODES:
            break
        basis = outcome.basis
    return outcome


def _round(transform: Callable[[Floats], Floats], region: Region, basis: Floats, random: np.random.Generator) -> Search:
    (found, size), shift = basis.shape, region.shift
    longest = min(_LONGEST, size - found)
    if not longest:
        return Search(basis, np.zeros(0, complex), True)
    vectors, hessenberg = np.empty((found + longest + 1, size)), np.zeros((longest + 1, longest))
    vectors[:found], vectors[found] = basis, random.standard_normal(size)
    _orthonormalise(vectors[found], basis)
    check = 12
    for count in range(1, longest + 1):
        vectors[found + count] = transform(vectors[found + count - 1])
        hessenberg[: count + 1, count - 1] = _orthonormalise(vectors[found + count], vectors[: found + count])[found:]
        rest = hessenberg[count, count - 1]
        is_exhausted = rest < 1e-13 or found + count == size
        if count < min(check, longest) and not is_exhausted:
            continue
        check = count + max(6, count // 6)
        ritz, directions = np.linalg.eig(hessenberg[:count, :count])
        ritz = np.where(ritz == 0, 1e-30, ritz).astype(complex)
        values = shift * (1 - 1 / ritz)
        is_near = (abs(values) <= 1.01 * region.outer) & (abs(values) >= 0.99 * region.inner)
        wanted = is_near & (values.real > -_MARGIN * shift)
        converged = is_exhausted | (rest * abs(directions[-1]) <= _CONVERGED * np.maximum(1, abs(ritz)))
        if not wanted.any():
            if is_exhausted or _gain(region, ritz, np.diag(hessenberg, -1)[:count]) > np.log(size**0.5 / _CHANCE):
                return Search(basis, values, True)
        elif (wanted & converged).any() and (converged[wanted].all() or count == longest):
            kept = converged & is_near & (values.real > -shift / 2) & (ritz.imag >= 0)
            real = np.column_stack([directions[:, kept].real, directions[:, kept & (ritz.imag > 0)].imag])
            more = np.linalg.qr(real)[0].T @ vectors[found : found + count]
            return Search(np.vstack([basis, more]), values[:0], False)
    return Search(basis, values[:0], False)


def _gain(region: Region, ritz: Complexes, norms: Floats) -> float:
    """The least log |p| in the region. With no zero of p inside, it lies on the boundary."""
    shift = region.shift
    outline = region.outline(shift * (1 - 1 / ritz))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(abs((shift / (shift - outline))[:, None] - ritz)).sum(axis=1)
    return float(np.nanmin(logs) - np.log(norms).sum())


def _orthonormalise(vector: Floats, others: Floats) -> Floats:
    """In place. Returns its parts along the others, and the length that was left."""
    parts = others @ vector
    vector -= parts @ others
    again = others @ vector
    vector -= again @ others
    length = float(np.linalg.norm(vector))
    vector /= length or 1
    return np.append(parts + again, length)
