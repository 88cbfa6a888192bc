"""Noise that is white in time. Over one step it adds the increment

    ∫ σ dW v

to the weak form, which is the Euler–Maruyama method. See Lord, Powell and Shardlow (2014), An Introduction to
Computational Stochastic PDEs, chapter 10. That is Itô's interpretation. Stratonovich's adds

    ∫ ½ σ ∂σ/∂u dW² v,

as Milstein's method does: Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations, section
10.3. Its mean is the drift by which the two differ, so the variance of dW at a point need not be known.
"""

from collections.abc import Sequence
from copy import copy
from operator import mul

import numpy as np
import sympy
from scipy.sparse.linalg import splu

from fem_rd.arrays import Floats
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.symbols import TIME, Maximum, Mean
from fem_rd.scenario import Noise
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.normal_numbers import noise_stream, standard_normals, step_key
from fem_rd.terms.operations import External, Normals, Operand, combined, formula, product


class NoiseTerm:
    """The noise of one species. It is no part of the residual, since it has no value at an instant.

    A site of weight w draws a variance of step/w, so the increment's covariance is step·σ²·M, and averages
    over a region do not depend on the mesh. A correlation length ℓ passes the noise through (1 − ℓ²∇²)⁻¹
    first, which keeps those averages. A draw depends only on `stream`, the step and the site, so no state is stored.
    """

    def __init__(self, coefficients: Coefficients, noise: Noise, seed: int) -> None:
        space, self.sites = coefficients.space, coefficients.space.volume_sites
        self.species, self.amplitude, self.place = noise.species, noise.amplitude, noise.place
        self.stream = noise_stream(seed, noise.species)
        # Variances add, so it is the square of an amplitude that is averaged where it jumps.
        if (variance := averaged(self.amplitude**2, coefficients.constants)).has(Mean):
            self.amplitude = sympy.sqrt(Maximum(variance, 0))
        self._symbols = coefficients.model.symbols
        self._drift = variance.diff(self._symbols[self.species]) / 4 if noise.is_stratonovich else None  # ½ σ ∂σ/∂u
        self.amplitude = coefficients.finite_outside(self.amplitude)
        self._drift = self._drift and coefficients.finite_outside(self._drift)
        self._parts = (self.amplitude,) if self._drift is None else (self.amplitude, self._drift)
        self._known = coefficients.known(self._parts, self.sites)
        self._formulas = formulas(self._parts, (*self._symbols, *self._known))
        self._roots = np.sqrt(self.sites.weights)
        self._shares = np.where(self.sites.weights > 0, self.sites.weights, np.inf)
        self._to_sites = space.of_unknowns(self.sites.values)
        self._test = self._to_sites.T.tocsr()
        self._is_nodal = self.sites is space.node_sites and not space.periodic
        self._filter = None
        if noise.length:
            self._filter = splu((space.mass + noise.length**2 * space.stiffness()).tocsc(), permc_spec="MMD_AT_PLUS_A")

    def with_coefficients(self, coefficients: Coefficients) -> "NoiseTerm":
        changed = copy(self)
        changed._known = coefficients.known(self._parts, self.sites)
        return changed

    def amplitudes(self, time: float, species: Sequence[Floats]) -> Floats:
        """σ at each site."""
        return np.broadcast_to(self._evaluate(time, species)[0], len(self._roots))

    def increment(self, time: float, species: Sequence[Floats], step: float, number: int) -> Floats:
        """Over the step of this size and number, which begins at `time`."""
        weighted = self._roots * standard_normals(step_key(self.stream, number), len(self._roots))
        if self._filter:
            weighted = self._correlated(weighted)
        amplitude, *drift = self._evaluate(time, species)
        found = amplitude * step**0.5 * weighted
        return self._test @ (found + drift[0] * step * weighted**2 / self._shares if drift else found)

    def operations(self, species: Sequence[Operand], step: Operand) -> Operand:
        """`increment`, as a chain from which a kernel is generated. SciPy solves for a correlation length."""
        size = len(self._roots)
        weighted = combined(mul, self._roots, Normals(self.stream, size), size=size)
        if self._filter:
            weighted = External(lambda time, vectors: self._correlated(vectors[0]), [weighted], size)
        at_sites = species if self._is_nodal else [product(self._to_sites, each) for each in species]
        named = {**dict(zip(self._symbols, at_sites, strict=False)), **self._known}
        amplitude = formula(self.amplitude, named, size)
        found = combined(lambda a, dt, w: a * sympy.sqrt(dt) * w, amplitude, step, weighted, size=size)
        if self._drift is not None:
            drift = formula(self._drift, named, size)
            parts = found, drift, step, weighted, 1 / self._shares
            found = combined(lambda ito, b, dt, w, reciprocal: ito + b * dt * w**2 * reciprocal, *parts, size=size)
        return found if self._is_nodal else product(self._test, found)

    def _evaluate(self, time: float, species: Sequence[Floats]) -> list[Floats]:
        pairs = zip(self._symbols, species, strict=True)
        named = {symbol: self._to_sites @ values for symbol, values in pairs if symbol in self._formulas.symbols}
        return self._formulas({**self._known, **named, TIME: time})

    def _correlated(self, weighted: Floats) -> Floats:
        assert self._filter
        return self.sites.weights * (self._to_sites @ self._filter.solve(self._test @ weighted))
