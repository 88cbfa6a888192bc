"""The values of a parameter at which each mode of a habitat begins or ceases to grow."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from fem_rd.analysis.equilibrium_branches import Equilibrium, EquilibriumBranch
from fem_rd.analysis.growth import scales_of, stretches
from fem_rd.analysis.habitat_modes import box_ends, held_parts, meets_boundary, require_simple_modes
from fem_rd.analysis.laplacian_spectrum import ModesUnavailable, half_waves, mesh_spectrum
from fem_rd.analysis.stability import Stability
from fem_rd.analysis.thresholds import Scan, enters_equations
from fem_rd.arrays import Floats
from fem_rd.model.model import Model
from fem_rd.scenario import Scenario

MAX_MODES = 40  # the longest ones

ModeName = float | tuple[float, ...]  # half-waves along an interval or the sides of a box; or else the rank in k
AtValue = Callable[[float], Floats]


@dataclass(frozen=True, eq=False)
class HabitatThreshold:
    """A `value` of the parameter at which the leading root of one mode crosses the imaginary axis."""

    kind: str
    value: float
    mode: ModeName
    k: float
    omega: float
    grows_above: bool
    state: Floats


@dataclass(frozen=True, eq=False)
class _Modes:
    """The longest modes of the habitat, in order of k."""

    names: list[ModeName]
    wavevectors: AtValue  # (modes, axes)
    is_held: bool  # whether some side holds a value


def habitat_thresholds(scenario: Scenario, model: Model, scan: Scan) -> tuple[list[HabitatThreshold], list[str]]:
    """Those of each equilibrium that meets the boundary conditions, in order; and notes. Raises ModesUnavailable."""
    parameter, dirichlet = scan.range.parameter, held_parts(scenario)
    chosen = {}
    for branch, sampled in zip(scan.followed, scan.branches, strict=True):
        samples = {value: each for value, each in sampled if each.stability}
        if samples and all(meets_boundary(scenario, each, {parameter: value}) for value, each in samples.items()):
            chosen[branch] = list(samples)
    if not chosen:
        raise ModesUnavailable("no uniform equilibrium with a Jacobian meets the boundary conditions over this range")
    stabilities = [_stability(branch, value) for branch, values in chosen.items() for value in values]
    for stability in stabilities:
        require_simple_modes(scenario, stability, dirichlet)
    isotropic = all(stability.linear.isotropic for stability in stabilities)
    names, unscaled = _longest_modes(scenario, model, dirichlet, parameter=parameter, isotropic=isotropic)
    scales = cache(lambda value: np.nan_to_num(scales_of(scenario, model.with_parameters({parameter: value})), nan=1))
    modes = _Modes(names, lambda value: unscaled / scales(value), bool(dirichlet))

    found, has_more = list[HabitatThreshold](), False
    is_fixed = isotropic and not enters_equations(model, parameter)
    for branch, values in chosen.items():
        # A saddle is left at once, whatever waves do on it, unless the sides hold it.
        if len(values := [v for v in values if dirichlet or not _stability(branch, v).is_saddle]) > 1:
            found += _along_branch(branch, modes, values, is_fixed)
            has_more |= any(_shorter_waves_grow(branch, modes, values[index]) for index in (0, len(values) // 2, -1))
    note = f"Only the habitat's {len(names)} longest modes have thresholds here, and shorter ones may grow too."
    return sorted(found, key=lambda threshold: threshold.value), [note] * has_more


def _along_branch(
    branch: EquilibriumBranch, modes: _Modes, values: list[float], is_fixed: bool
) -> Iterator[HabitatThreshold]:
    """`is_fixed` says that the parameter changes only the habitat, and not the dispersion relation."""
    stability_at = partial(_stability, branch, always_at=values[0] if is_fixed else None)
    if values[0] > 0:  # a size acts through its order of magnitude
        values = sorted({*values, *np.geomspace(values[0], values[-1], 25)[1:-1].tolist()})
    search = _at_band_edges if is_fixed else _sign_changes
    for index, value, grows_above in search(stability_at, modes.wavevectors, values):
        stability, wavevector, equilibrium = stability_at(value), modes.wavevectors(value)[index], branch.at(value)
        omega, k = abs(float(stability.leading_roots(wavevector[None])[0].imag)), float(np.linalg.norm(wavevector))
        if equilibrium is None or not (omega or k) or (stability.is_saddle and not modes.is_held):
            continue
        if omega:
            kind = "hopf" if k == 0 or "hopf" in stability.regime else "wave"
        else:
            kind = "persistence" if modes.is_held and index == 0 and _can_be_invaded(equilibrium) else "turing"
        yield HabitatThreshold(
            kind, value, modes.names[index], k=k, omega=omega, grows_above=grows_above, state=equilibrium.state
        )


def _shorter_waves_grow(branch: EquilibriumBranch, modes: _Modes, value: float) -> bool:
    bands = _stability(branch, value).unstable_bands
    return bool(bands and bands[-1][1] > np.linalg.norm(modes.wavevectors(value)[-1]))


def _can_be_invaded(equilibrium: Equilibrium) -> bool:
    """Whether a species that is absent would grow in a habitat without bounds."""
    model, stability = equilibrium.model, equilibrium.stability
    assert stability is not None
    absent = [i for i in model.evolving if equilibrium.state[i] == 0 and model.species[i] not in model.signed]
    return bool(absent) and np.linalg.eigvals(stability.linear.jacobian[np.ix_(absent, absent)]).real.max() > 0


def _stability(branch: EquilibriumBranch, value: float, always_at: float | None = None) -> Stability:
    equilibrium = branch.at(value if always_at is None else always_at)
    if not (equilibrium and equilibrium.stability):
        raise ModesUnavailable(f"an equilibrium has no Jacobian at the value {value:.8g}")
    return equilibrium.stability


def _longest_modes(
    scenario: Scenario, model: Model, dirichlet: set[str], *, parameter: str, isotropic: bool
) -> tuple[list[ModeName], Floats]:
    """Their names, and their wavevectors before any `scale`, in order of k at the scenario's own parameters."""
    domain, scales = scenario.required_domain(), scales_of(scenario, model)
    if (ends := box_ends(scenario, dirichlet)) is not None:
        indices = half_waves([2 * MAX_MODES] * domain.axes, ends)
        # −k has the conjugate roots of k; and where direction does not matter, no sign does.
        leading = indices[np.arange(len(indices)), (indices != 0).argmax(1)]
        indices = indices[(indices >= 0).all(1) if isotropic else leading >= 0]
        indices = indices[np.linalg.norm(indices / domain.sizes / scales, axis=1).argsort(kind="stable")[:MAX_MODES]]
        names = [tuple(int(count) if count % 1 == 0 else count for count in index) for index in indices.tolist()]
        return [name if len(name) > 1 else name[0] for name in names], np.pi * indices / domain.sizes
    if stretches(scenario, parameter) and len(set((domain.growth and domain.growth.scales) or ())) != 1:
        raise ModesUnavailable(f"{parameter} changes its shape, or stands in a `map`")
    k = np.sort(mesh_spectrum(scenario, dirichlet, None, [0.0], MAX_MODES).wavevectors[:, 0])[:MAX_MODES]
    first = int(k[0] > 0)
    return list(range(first, first + len(k))), np.outer(k, np.eye(domain.axes)[0]) * np.nan_to_num(scales, nan=1)


def _at_band_edges(
    stability_at: Callable[[float], Stability], wavevectors: AtValue, values: Sequence[float]
) -> Iterator[tuple[int, float, bool]]:
    """Where the dispersion relation stays as it is: each mode, value, and whether the mode grows above that value."""
    stability, lengths = stability_at(values[0]), np.linalg.norm([wavevectors(value) for value in values], axis=-1)
    if stability.has_further_bands and lengths.max() > stability.unstable_bands[-1][1]:
        raise ModesUnavailable("its modes reach bands at shorter waves than are searched")

    def excess(value: float, mode: int, edge: float) -> float:
        return float(np.linalg.norm(wavevectors(value)[mode])) - edge

    for band in stability.unstable_bands:
        for edge, is_upper in zip(band, (False, True), strict=True):
            beyond = lengths > edge
            for step, mode in zip(*np.nonzero(np.diff(beyond, axis=0)), strict=True):
                low, high = values[step : step + 2]
                value = brentq(excess, low, high, args=(mode, edge), xtol=1e-13 * (high - low))
                yield int(mode), float(value), bool(beyond[step, mode]) == is_upper


def _sign_changes(
    stability_at: Callable[[float], Stability], wavevectors: AtValue, values: Sequence[float]
) -> Iterator[tuple[int, float, bool]]:
    """Likewise from the growth rates at the `values`, and at each turn of one that could reach 0 between them."""

    def growth(value: float, modes: slice = slice(None)) -> Floats:
        stability = stability_at(value)
        return np.maximum(stability.leading_roots(wavevectors(value)[modes]).real, -1e300) - stability.tolerance

    def own(value: float, mode: int, sign: float = 1) -> float:
        return sign * float(growth(value, slice(mode, mode + 1))[0])

    for mode, rates in enumerate(np.transpose([growth(value) for value in values])):
        known = dict(zip(values, rates.tolist(), strict=True))
        for index in range(1, len(values) - 1):
            near, sign = rates[index - 1 : index + 2], math.copysign(1, rates[index])
            if 0 < sign * near[1] == (sign * near).min() < (sign * near).max() / 2:
                turn = minimize_scalar(own, bounds=(values[index - 1], values[index + 1]), args=(mode, sign)).x
                known[float(turn)] = own(turn, mode)
        for low, high in pairwise(sorted(known)):
            if (known[low] > 0) != (known[high] > 0) and own(low, mode) * own(high, mode) <= 0:
                yield mode, float(brentq(own, low, high, args=(mode,), xtol=1e-12 * (high - low))), known[high] > 0
