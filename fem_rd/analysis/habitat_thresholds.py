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


def habitat_thresholds(scenario: Scenario, model: Model, scan: Scan) -> tuple[list[HabitatThreshold], list[str]]:
    """Those of each equilibrium that meets the boundary conditions, in order; and notes. Raises ModesUnavailable."""
    parameter, dirichlet = scan.range.parameter, held_parts(scenario)
    model_at = cache(lambda value: model.with_parameters({parameter: value}))
    found, notes, chosen = [], [], []
    for branch, sampled in zip(scan.followed, scan.branches, strict=True):
        samples = [(value, each) for value, each in sampled if each.stability]
        if samples and all(meets_boundary(scenario, each, {parameter: value}) for value, each in samples):
            chosen.append((branch, [value for value, _ in samples]))
            require_simple_modes(scenario, _stability(branch, samples[len(samples) // 2][0]), dirichlet)
    if not chosen:
        raise ModesUnavailable("no uniform equilibrium with a Jacobian meets the boundary conditions over this range")
    isotropic = all(_stability(branch, value).linear.isotropic for branch, values in chosen for value in values)
    names, unscaled = _longest_modes(scenario, model, dirichlet, parameter, isotropic)

    @cache
    def wavevectors(value: float) -> Floats:
        return unscaled / np.nan_to_num(scales_of(scenario, model_at(value)), nan=1)

    is_fixed = not enters_equations(model, parameter)
    for branch, values in chosen:
        stability_at = partial(_stability, branch, always_at=values[0] if is_fixed else None)
        if not dirichlet:  # a saddle is left at once, whatever waves do on it
            values = [value for value in values if not stability_at(value).is_saddle]
        if len(values) < 2:
            continue
        if values[0] > 0:
            values = sorted({*values, *np.geomspace(values[0], values[-1], 25)[1:-1].tolist()})
        search = _at_band_edges if is_fixed and isotropic else _sign_changes
        for index, value, grows_above in search(stability_at, wavevectors, values):
            stability, wavevector = stability_at(value), wavevectors(value)[index]
            root, equilibrium = complex(stability.leading_roots(wavevector[None])[0]), branch.at(value)
            if equilibrium and (dirichlet or not stability.is_saddle) and (root.imag or wavevector.any()):
                kind = _kind(
                    equilibrium, root, is_uniform=not wavevector.any(), is_lowest=bool(dirichlet and not index)
                )
                k = float(np.linalg.norm(wavevector))
                found.append(
                    HabitatThreshold(kind, value, names[index], k, abs(root.imag), grows_above, equilibrium.state)
                )
        for value in (values[0], values[len(values) // 2], values[-1]):
            bands, shortest = stability_at(value).unstable_bands, np.linalg.norm(wavevectors(value)[-1])
            if bands and bands[-1][1] > shortest:
                notes = [
                    f"Only the habitat's {len(names)} longest modes have thresholds here, and shorter ones grow too."
                ]
    return sorted(found, key=lambda threshold: threshold.value), notes


def _stability(branch: EquilibriumBranch, value: float, always_at: float | None = None) -> Stability:
    equilibrium = branch.at(value if always_at is None else always_at)
    if not (equilibrium and equilibrium.stability):
        raise ModesUnavailable(f"an equilibrium has no Jacobian at the value {value:.8g}")
    return equilibrium.stability


def _longest_modes(
    scenario: Scenario, model: Model, dirichlet: set[str], parameter: str, isotropic: bool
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
        raise ModesUnavailable(f"{parameter} changes its shape and not only its size")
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


def _kind(equilibrium: Equilibrium, root: complex, *, is_uniform: bool, is_lowest: bool) -> str:
    """`is_lowest` marks the first mode between sides that hold a value, which decides whether a rare species grows."""
    model = equilibrium.model
    if root.imag:
        return "hopf" if is_uniform or "hopf" in str(equilibrium.regime) else "wave"
    is_absent = any(
        value == 0 and name not in model.signed for name, value in zip(model.declared, equilibrium.state, strict=False)
    )
    return "persistence" if is_lowest and is_absent and equilibrium.regime == "unstable" else "turing"
