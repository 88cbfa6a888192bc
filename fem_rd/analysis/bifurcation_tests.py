"""Test functions for the bifurcations of a uniform equilibrium: Hopf, transcritical, Turing, double-zero and wave.

Each test gives a signature, such as a count of growing roots, which differs on the two sides of a threshold, and a
margin, which falls to zero there. Signatures also change for other reasons, as when two real roots become a pair, so
each change is then classified. On test functions, see Kuznetsov (2004), Elements of Applied Bifurcation Theory, 3rd
ed., Springer, chapter 10.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fem_rd.analysis import bands
from fem_rd.analysis.linearisation import magnitudes
from fem_rd.analysis.peaks import Mode, peaks
from fem_rd.analysis.roots import characteristic
from fem_rd.analysis.stability import Stability
from fem_rd.arrays import Floats

MAX_GROWING = 40  # roots; a long delay sends ever more across, and later ones are not told apart
_MARGINAL = 1e-6


class TestValue(NamedTuple):
    """A signature that changes at a threshold, and a margin that is 0 there and positive elsewhere."""

    signature: Hashable
    margin: float


NOT_APPLICABLE = TestValue(None, 1.0)


class Onset(NamedTuple):
    """The kind of a threshold, with the wavenumber and angular frequency of the mode that starts to grow."""

    kind: str
    k: float = 0.0
    omega: float = 0.0
    velocity: tuple[float, ...] | None = None  # of the crests, in a flow


@dataclass(frozen=True)
class BifurcationTest:
    """The test for one kind of threshold.

    `classify` takes the states just before, at and just after a change of the signature. It returns None if the
    change is no threshold.
    """

    evaluate: Callable[[Stability], TestValue]
    classify: Callable[[Stability, Stability, Stability], Onset | None]
    separation: float = 1e-8  # changes nearer than this, relative to the stretch searched, are one


def _least_damped(stability: Stability) -> tuple[float, float]:
    """|Re λ|/|λ| and the frequency, of the pair of roots nearest to the imaginary axis."""
    pairs = stability.uniform_roots[stability.uniform_roots.imag > 0]
    return min(((abs(root.real / abs(root)), root.imag) for root in pairs.tolist()), default=(1.0, 0.0))


def _hopf_value(stability: Stability) -> TestValue:
    """The number of growing pairs at k = 0, and the least damping ratio."""
    return TestValue(min(stability.growing_count, MAX_GROWING) // 2, _least_damped(stability)[0])


def _classify_hopf(before: Stability, at: Stability, after: Stability) -> Onset | None:
    damping, omega = _least_damped(at)
    crossed = abs(after.growing_count - before.growing_count) >= 2
    return Onset("hopf", omega=omega) if crossed and damping < _MARGINAL else None


def _transcritical_value(stability: Stability) -> TestValue:
    """The parity of the number of growing eigenvalues of the Jacobian, and the least |λ|."""
    values = np.linalg.eigvals(stability.linear.uniform.jacobian)
    values = values[abs(values) > stability.tolerance]
    return TestValue(int((values.real > 0).sum()) % 2, float(abs(values).min(initial=1e300)))


def _classify_transcritical(before: Stability, at: Stability, after: Stability) -> Onset | None:
    first, least, last = (np.sort(abs(np.linalg.eigvals(s.linear.uniform.jacobian))) for s in (before, at, after))
    passes = least <= 0.5 * np.minimum(first, last) + 2 * at.tolerance  # through zero, and not by a jump
    return Onset("transcritical") if passes.any() else None


def _stationary_kind(at: Stability) -> str:
    """The name of a new stationary band: it is Turing's only if nothing grows at k = 0."""
    return "stationary" if at.growing_count else "turing"


def _has_polynomial(stability: Stability) -> bool:
    """Whether the edges of bands are the zeros of one polynomial in k², and matter."""
    return stability.linear.isotropic and not stability.linear.kernels and not stability.is_saddle


def _band_value(stability: Stability) -> TestValue:
    """The number of band edges, and how nearly two of them meet."""
    if not _has_polynomial(stability):
        return NOT_APPLICABLE
    # A band opens where two zeros in k² meet on the positive axis.
    edges = bands.band_edges(squares := stability.determinant_zeros)
    gaps = np.concatenate([np.angle(squares[squares.imag > 0]), np.diff(np.log(edges))])
    is_open = bool(stability.linear.with_means and stability.stationary_bands)  # it may then have no edge
    return TestValue((len(edges), is_open), float((gaps**2).min(initial=np.pi**2)))


def _classify_band(before: Stability, at: Stability, after: Stability) -> Onset | None:
    """The onset of a stationary band that exists on one side only."""
    if not at.linear.isotropic or before.is_saddle or after.is_saddle:
        return None
    for opened, closed in ((before, after), (after, before)):
        for low, high in opened.stationary_bands:
            if not any(low < b and a < high for a, b in closed.stationary_bands):
                if low == 0 and at.linear.with_means:
                    return Onset(_stationary_kind(closed))
                if low == 0:
                    return Onset(_stationary_kind(closed)) if closed.neutral and high < math.inf else None
                return Onset(_stationary_kind(closed), math.sqrt(low * high))
    return None


def _kernel_band_value(stability: Stability) -> TestValue:
    """Whether there is any stationary band, and how nearly the first one opens."""
    if not (stability.linear.kernels and stability.linear.isotropic) or stability.is_saddle:
        return NOT_APPLICABLE
    return TestValue(bool(stability.kernel_bands.bands), stability.kernel_bands.margin)


def _classify_kernel_band(before: Stability, at: Stability, after: Stability) -> Onset | None:
    """The onset of the first band. Those that a top hat opens after it change no regime."""
    if {_kernel_band_value(side).signature for side in (before, after)} != {False, True}:
        return None
    opened, closed = (before, after) if before.kernel_bands.bands else (after, before)
    low, high = opened.kernel_bands.bands[0]
    if low == 0 and not (closed.neutral or at.linear.with_means):
        return None
    k = at.kernel_bands.critical if low < at.kernel_bands.critical < high else opened.kernel_bands.critical
    return Onset(_stationary_kind(closed), 0.0 if low == 0 else high if math.isinf(high) else k)


def _edge_slopes(stability: Stability) -> tuple[Floats, Floats]:
    """The band edges, and there ∂/∂λ of the characteristic function at its root λ = 0."""
    edges, linear = bands.band_edges(stability.determinant_zeros), stability.linear
    if not len(edges):
        return edges, edges
    wavevectors, zeros = edges[:, None] * stability.uniform.direction, np.zeros(len(edges), complex)
    return edges, characteristic(linear.matrices(wavevectors), linear.remembered(wavevectors), zeros)[1].real


def _double_zero_value(stability: Stability) -> TestValue:
    """The parity of the number of band edges with a negative slope, and the least slope."""
    if not _has_polynomial(stability):
        return NOT_APPLICABLE
    _, slopes = _edge_slopes(stability)
    # The two edges of a new band have slopes of one sign, so its opening leaves the parity alone.
    return TestValue(int((slopes < 0).sum()) % 2, float(abs(slopes).min(initial=1e300)))


def _classify_double_zero(before: Stability, at: Stability, after: Stability) -> Onset | None:
    if NOT_APPLICABLE in (_double_zero_value(before), _double_zero_value(after)):
        return None
    (_, first), (edges, _), (_, last) = map(_edge_slopes, (before, at, after))
    if not len(first) == len(edges) == len(last) or not (turned := first * last < 0).any():
        return None
    return Onset("double-zero", float(edges[turned][0]))


@lru_cache(maxsize=8)
def _wave_peaks(stability: Stability) -> list[Mode]:
    """The peaks of growth that the test for stationary bands does not see."""
    if not stability.may_have_waves or stability.is_saddle:
        return []
    if stability.linear.pasts and stability.growing_count:  # its many roots have peaks that change no regime
        return []
    linear = stability.linear
    if linear.kernels or linear.has_delayed_transport:  # there may be no end of peaks, and only the highest counts
        return (peaks(linear, oscillating=True, most=2) if linear.isotropic else stability.peaks)[:1]
    return peaks(linear, oscillating=True) if linear.isotropic else stability.peaks


def _peak_value(stability: Stability) -> TestValue:
    """The number of peaks that grow, and the least distance of a peak's growth rate from 0."""
    growth = np.array([mode.root.real for mode in _wave_peaks(stability)]) - stability.tolerance
    # Where no peak has formed yet, the curve has its top at k = 0.
    margin = abs(growth).min() if len(growth) else abs(stability.uniform.root.real)
    if stability.linear.weighted and not (growth > 0).any():  # a peak that forms far below that is no trough
        margin = min([*abs(growth), abs(stability.uniform.root.real) or math.inf])
    return TestValue(int((growth > 0).sum()), float(min(margin, 1e300)))


def _rate_beside(stability: Stability, mode: Mode) -> float:
    """A rate beside which the mode's growth may count as 0. Without reactions, only transport sets one."""
    linear = stability.linear
    rates = [linear.rates.max(initial=0), *(1 / term.past.span for term in linear.weighted if term.past and term.moves)]
    if linear.kernels and mode.wavelength:
        rates.append(mode.k**2 * magnitudes([linear.diffusion_along(mode.direction)]).max(initial=0))
    return float(max(rates))


def _classify_peak(before: Stability, at: Stability, after: Stability) -> Onset | None:
    """The onset of a peak whose growth rate is 0 here, or becomes unbounded."""
    unbounded = [[m for m in _wave_peaks(side) if m.root.real == math.inf] for side in (before, after)]
    if bool(unbounded[0]) != bool(unbounded[1]):
        mode = (unbounded[0] or unbounded[1])[0]
    else:
        slack = {m: 1e-6 if at.linear.weighted and math.isinf(m.k) else 1e-8 for m in _wave_peaks(at)}  # extrapolated
        modes = [m for m in slack if abs(m.root.real) <= slack[m] * _rate_beside(at, m)]
        if not modes:
            return None
        mode = min(modes, key=lambda m: abs(m.root.real))
    if mode.root.imag == 0:
        return Onset(_stationary_kind(at), mode.k)
    drifts = at.linear.flows.any() and mode.wavelength
    return Onset("wave", mode.k, mode.root.imag, tuple(mode.velocity.tolist()) if drifts else None)


HOPF = BifurcationTest(_hopf_value, _classify_hopf)
TRANSCRITICAL = BifurcationTest(_transcritical_value, _classify_transcritical)
BAND = BifurcationTest(_band_value, _classify_band)
KERNEL_BAND = BifurcationTest(_kernel_band_value, _classify_kernel_band, separation=1e-5)
DOUBLE_ZERO = BifurcationTest(_double_zero_value, _classify_double_zero)
PEAK = BifurcationTest(_peak_value, _classify_peak)
BIFURCATION_TESTS = (HOPF, TRANSCRITICAL, BAND, KERNEL_BAND, DOUBLE_ZERO, PEAK)
