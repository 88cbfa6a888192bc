"""The linear stability of a uniform equilibrium: its regime, its fastest mode and its unstable bands."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_rd.analysis.bands import Band, band_centre, determinant_zeros, reduced_matrices, stationary_bands
from fem_rd.analysis.kernel_bands import KernelBands, kernel_bands
from fem_rd.analysis.linearisation import UniformLinearisation
from fem_rd.analysis.peaks import Mode, directions, leading_roots, peaks
from fem_rd.analysis.roots import roots
from fem_rd.analysis.transforms import Complexes
from fem_rd.analysis.wavenumbers import natural_wavenumbers, resolved_bands, resolving
from fem_rd.arrays import Floats

_HINTS = 8  # the bands in which a peak is looked for besides

REGIMES = {
    "stable": "every small perturbation dies out",
    "turing": "stable without transport, but a band of stationary waves grows",
    "hopf": "uniform oscillations grow",
    "hopf+stationary": "uniform oscillations grow, and so does a band of stationary waves",
    "wave": "stable without transport, but travelling or standing waves grow",
    "unstable": "a uniform perturbation grows without oscillating",
}


@dataclass(frozen=True, eq=False)
class Stability:
    """What the dispersion relation of a linearisation implies. Each part is computed when first asked for.

    With `rough`, the wavenumbers of peaks are found only to 1%.
    """

    linear: UniformLinearisation
    rough: bool = False

    @cached_property
    def tolerance(self) -> float:
        """The growth rate below which growth is only rounding."""
        return 2e-14 * float(max(self.linear.rates.max(initial=0), self.linear.uniform.rates.max(initial=0)))

    def _roots_at_zero(self, linear: UniformLinearisation) -> Complexes:
        found = roots(linear, np.zeros((1, linear.axes)))[0]
        return np.where(abs(found) > self.tolerance, found, 0)[np.isfinite(found)]

    @cached_property
    def uniform_roots(self) -> Complexes:
        """The roots at k = 0, the rightmost first."""
        return self._roots_at_zero(self.linear.uniform)

    @cached_property
    def long_wave_roots(self) -> Complexes:
        """Their limits as k falls to 0. These differ if the equations hold a mean over the habitat."""
        return self._roots_at_zero(self.linear) if self.linear.with_means else self.uniform_roots

    def leading_roots(self, wavevectors: Floats) -> Complexes:
        """The rightmost root at each wavevector, where 0 stands for the uniform mode and for no limit."""
        found = leading_roots(self.linear, wavevectors)
        return np.where(wavevectors.any(1), found, self.uniform.root) if self.linear.with_means else found

    @cached_property
    def uniform(self) -> Mode:
        """The fastest mode at k = 0."""
        return Mode(0.0, np.eye(self.linear.axes)[0], complex(self.uniform_roots[0]))

    @property
    def growing_count(self) -> int:
        """The number of roots that grow at k = 0."""
        return int((self.uniform_roots.real > self.tolerance).sum())

    @property
    def is_saddle(self) -> bool:
        """Whether that is odd. Such a state is left at once, whatever waves do on it."""
        return self.growing_count % 2 == 1

    @property
    def neutral(self) -> bool:
        """Whether a root is 0 for the longest waves, as on a continuum of equilibria."""
        return bool((self.long_wave_roots == 0).any())

    @cached_property
    def may_have_waves(self) -> bool:
        """Whether a wave instability is possible.

        With two species that only diffuse it is not, since the trace falls with k.
        """
        linear = self.linear
        is_local = not (linear.constraints or linear.kernels or linear.with_means)
        plain = linear.evolving <= (2 if is_local else 1) and linear.isotropic and not linear.pasts
        return not (plain and (not is_local or np.trace(linear.diffusion[0, 0]) >= 0))

    @cached_property
    def directions_without_flow(self) -> Floats:
        """The directions at right angles to every flow. Along any other, what grows also drifts."""
        rays = directions(self.linear)
        if not self.linear.flows.any():
            return rays
        _, sizes, basis = np.linalg.svd(self.linear.flows.reshape(self.linear.axes, -1).T)
        return basis[(sizes > 1e-13 * sizes[0]).sum() :]

    @cached_property
    def determinant_zeros(self) -> Complexes:
        """The values of k², complex ones too, at which 0 is a root. For isotropic transport with no kernel."""
        return determinant_zeros(*reduced_matrices(self.linear, self.uniform.direction))

    @cached_property
    def _bands_by_direction(self) -> list[tuple[Band, ...]]:
        if self.linear.kernels and self.linear.isotropic:
            return [self.kernel_bands.bands]
        return [self._bands_along(ray) for ray in self.directions_without_flow]

    def _bands_along(self, ray: Floats) -> tuple[Band, ...]:
        return kernel_bands(self.linear, ray).bands if self.linear.kernels else stationary_bands(self.linear, ray)

    @cached_property
    def kernel_bands(self) -> KernelBands:
        """For isotropic transport with a kernel."""
        return kernel_bands(self.linear, self.uniform.direction)

    @cached_property
    def stationary_bands(self) -> tuple[Band, ...]:
        """The bands of k in which a real root has passed through zero.

        Where direction matters, they are those along the fastest mode if that stands still, and else the widest.
        """
        if not self.linear.isotropic and self.fastest.k > 0 and self.fastest.root.imag == 0:
            found = self._bands_along(self.fastest.direction)
        else:
            found = max(self._bands_by_direction, key=lambda bands: sum(b - a for a, b in bands), default=())
        return resolved_bands(self.linear, found, is_costly=False)

    @cached_property
    def peaks(self) -> list[Mode]:
        """The local maxima of the growth rate at k > 0, the highest first."""
        bands = [band for found in self._bands_by_direction for band in found[:_HINTS] if band != (0, math.inf)]
        return peaks(self.linear, sorted({float(f"{band_centre(band):.9g}") for band in bands}), rough=self.rough)

    @cached_property
    def fastest(self) -> Mode:
        """The mode that grows fastest, or dies out slowest."""
        higher = self.peaks and self.peaks[0].root.real > self.uniform.root.real + self.tolerance
        return self.peaks[0] if higher else self.uniform

    @property
    def grows(self) -> bool:
        return self.fastest.root.real > self.tolerance

    @cached_property
    def regime(self) -> str:
        """One of REGIMES."""
        growing = self.uniform_roots[self.uniform_roots.real > self.tolerance]
        if len(growing):
            if growing[0].imag == 0 or len(growing) % 2:
                return "unstable"
            return "hopf+stationary" if self.stationary_bands else "hopf"
        if not self.may_have_waves:
            return "turing" if self.stationary_bands else "stable"
        if not self.grows:  # though in a band that has just opened, growth may be as slow as rounding
            return "turing" if self.linear.kernels and self.linear.isotropic and self.stationary_bands else "stable"
        return "wave" if self.fastest.root.imag else "turing"

    @cached_property
    def unstable_bands(self) -> tuple[Band, ...]:
        """The bands of k in which any root grows, along the direction of the fastest mode."""
        return resolved_bands(self.linear, self._unstable_bands, bool(self.linear.pasts))

    @property
    def delayed_transport_prevails(self) -> bool:
        """Whether a delay or a memory in transport lets waves grow, however short they are."""
        if not (self.linear.has_delayed_transport and self.grows):
            return False
        k = 1000 * natural_wavenumbers(self.linear)[1] * self.fastest.direction[None]
        without = replace(self.linear, weighted=tuple(t for t in self.linear.weighted if not (t.past and t.moves)))
        return bool(leading_roots(self.linear, k)[0].real > self.tolerance >= leading_roots(without, k)[0].real)

    @property
    def has_further_bands(self) -> bool:
        """Whether a top hat has more unstable bands, at shorter waves, than are listed."""
        return len(self.unstable_bands) < len(self._unstable_bands)

    @cached_property
    def _unstable_bands(self) -> tuple[Band, ...]:
        from scipy.optimize import brentq

        def excess(k: Floats | float) -> Floats:
            growth = leading_roots(self.linear, np.outer(k, self.fastest.direction)).real
            return np.maximum(growth, -1e300) - self.tolerance

        if not self.grows:
            return ()
        low, high = natural_wavenumbers(self.linear)
        known = [mode.k for mode in self.peaks] + [edge for band in self.stationary_bands for edge in band]
        near = np.outer([k for k in known if 0 < k < math.inf], [0.999, 1 + 1e-9, 1.001, 3])
        grid = resolving(self.linear, np.geomspace(low / 50, high * 50, 120), bool(self.linear.pasts))
        k = np.union1d(np.r_[0, grid], near)
        inside = excess(k) > 0
        crossings = [
            brentq(lambda k: excess(k)[0], k[i], k[i + 1], xtol=1e-14 * k[i + 1])
            for i in np.flatnonzero(np.diff(inside))
        ]
        if self.neutral and not inside[0] and crossings and crossings[0] < 1e-4 * self.fastest.k:
            crossings[0] = 0.0
        bounds = [0.0] * int(inside[0]) + crossings + [math.inf] * int(inside[-1])
        if self.linear.kernels and bounds and any(a < bounds[-1] and b == math.inf for a, b in self.stationary_bands):
            bounds[-1] = math.inf  # though growth fades as a Gaussian's transform does
        return tuple(zip(bounds[::2], bounds[1::2], strict=True))
