"""The modes of a habitat: which eigenfunctions of its Laplacian grow on a uniform equilibrium.

Each species must meet the same condition on each part of the boundary. Only then do they share
eigenfunctions, so that each one grows at the rate that the dispersion relation gives for its k.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import scales_of
from fem_rd.analysis.laplacian_spectrum import LaplacianSpectrum, ModesUnavailable, box_spectrum, mesh_spectrum
from fem_rd.analysis.stability import Stability
from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.fem.boundaries import SIDES
from fem_rd.mesh.mesh import Mesh
from fem_rd.model.constants import equilibrium_values
from fem_rd.model.evaluation import evaluate
from fem_rd.model.model import equilibrium_symbol
from fem_rd.model.written_form import kept_species, without_stages
from fem_rd.scenario import Condition, Scenario

_LISTED = 12


@dataclass(frozen=True, eq=False)
class HabitatMode:
    """An eigenfunction of the Laplacian, with its wavenumber and the rightmost root at that wavenumber."""

    k: float
    root: complex
    index: tuple[float, ...] | None  # half-waves along each side of a box
    shape: Floats | None  # on the nodes of the mesh


@dataclass(frozen=True, eq=False)
class HabitatModes:
    """The fastest modes of a habitat on one uniform equilibrium, and the number that grow."""

    equilibrium: int  # its place in the list
    unstable: int | None  # how many modes grow; None for infinitely many
    too_small: bool  # waves would grow in a larger habitat, but none that fits here does
    lowest: float  # the least k above 0
    modes: tuple[HabitatMode, ...]  # the fastest first
    mesh: Mesh | None


def habitat_modes(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> HabitatModes:
    """The modes on the first equilibrium that meets the boundary conditions. Raises ModesUnavailable."""
    dirichlet = held_parts(scenario)
    fitting = [i for i, each in enumerate(equilibria) if each.stability and meets_boundary(scenario, each)]
    if not fitting:
        raise ModesUnavailable("no uniform equilibrium with a Jacobian meets the boundary conditions")
    stability = equilibria[fitting[0]].stability
    assert stability is not None
    spectrum = _spectrum(scenario, stability, dirichlet)

    roots = stability.leading_roots(spectrum.wavevectors)
    k = np.linalg.norm(spectrum.wavevectors, axis=1)
    modes = tuple(
        HabitatMode(
            float(k[i]),
            complex(roots[i].real, abs(roots[i].imag)),
            None if spectrum.indices is None else tuple(spectrum.indices[i].tolist()),
            None if spectrum.shapes is None else spectrum.shapes[i],
        )
        for i in np.argsort(-roots.real, kind="stable")[:_LISTED]
    )
    growing = roots.real > stability.tolerance
    count = spectrum.growing if stability.linear.isotropic else int(growing.sum())
    too_small = bool(stability.unstable_bands) and not (growing & (k > 0)).any()
    return HabitatModes(
        equilibrium=fitting[0],
        unstable=count,
        too_small=too_small,
        lowest=spectrum.lowest,
        modes=modes,
        mesh=spectrum.mesh,
    )


def box_ends(scenario: Scenario, dirichlet: set[str]) -> list[int | None] | None:
    """The number of `dirichlet` ends of each axis, or None for a periodic one. None if the habitat is no box."""
    domain, periodic = scenario.required_domain(), scenario.boundary.periodic
    is_mapped = domain.growth and domain.growth.scales is None
    if domain.shape not in ("interval", "rectangle", "box") or domain.coordinates.is_radial or is_mapped:
        return None
    names = {"all", *(name for pair in SIDES[: domain.axes] for name in pair)}
    if unknown := sorted(dirichlet - names):
        raise ModesUnavailable(f"the domain has no boundary '{unknown[0]}'")
    return [
        None if axis in periodic else sum(bool({"all", side} & dirichlet) for side in SIDES[axis])
        for axis in range(domain.axes)
    ]


def is_periodic_box(scenario: Scenario) -> bool:
    """Whether the habitat has neither walls nor curvature, so that its modes are plane waves."""
    return set(box_ends(scenario, set()) or [0]) == {None}


def require_simple_modes(scenario: Scenario, stability: Stability, dirichlet: set[str]) -> None:
    """Raises ModesUnavailable where the equations mix the Laplacian's eigenfunctions."""
    if not stability.linear.isotropic and not is_periodic_box(scenario):
        raise ModesUnavailable(
            "with a flow, or diffusion that depends on direction, only a periodic box has simple modes"
        )
    if stability.linear.with_means and dirichlet:
        raise ModesUnavailable("where a side holds a value, a mean over the habitat mixes its modes")


def _spectrum(scenario: Scenario, stability: Stability, dirichlet: set[str]) -> LaplacianSpectrum:
    """The Laplacian's modes near k = 0 and near each peak of the dispersion relation."""
    require_simple_modes(scenario, stability, dirichlet)
    if stability.has_further_bands:
        raise ModesUnavailable("they grow in more bands than are listed")
    wanted = [0.0, *(mode.k for mode in stability.peaks if 0 < mode.k < math.inf)]
    if (ends := box_ends(scenario, dirichlet)) is not None:
        sizes = scales_of(scenario, scenario.model) * scenario.required_domain().sizes
        return box_spectrum(sizes.tolist(), ends, stability, wanted)
    spectrum = mesh_spectrum(scenario, dirichlet, stability, wanted)
    if stability.linear.with_means and (spectrum.wavevectors[:, 0] == 0).sum() > 1:
        raise ModesUnavailable("a mean over the habitat joins its separate parts")
    return spectrum


def _conditions(scenario: Scenario) -> list[Condition]:
    """All but those of zero flux."""
    return [c for c in scenario.boundary.conditions if c.kind == "value" or c.expression != 0]


def held_parts(scenario: Scenario) -> set[str]:
    """The parts of the boundary on which every species is held at a value."""
    if scenario.boundary.held:
        raise ModesUnavailable("a value is held inside it; `steady` gives the stability of such a state")
    conditions = _conditions(scenario)
    if any(condition.kind != "value" for condition in conditions):
        raise ModesUnavailable("a flux or Robin condition gives each species eigenfunctions of its own")
    parts = {condition.part for condition in conditions}
    model = scenario.model
    if parts and model.auxiliary_count:
        raise ModesUnavailable("with a fourth derivative, a side that holds a value has modes unlike the Laplacian's")
    moving = {term.species for term in (*model.transport, *model.gradient_terms)}
    mixed = any(not moving <= {c.species for c in conditions if c.part == part} for part in parts)
    if mixed or ("all" in parts and len(conditions) < len(scenario.boundary.conditions)):
        raise ModesUnavailable("the boundary conditions differ between species, or overlap")
    return parts


def meets_boundary(scenario: Scenario, equilibrium: Equilibrium, parameters: Mapping[str, float] | None = None) -> bool:
    """Whether an equilibrium has the values that the sides hold, where some `parameters` are not the scenario's."""
    model, conditions = without_stages(scenario.model).with_parameters(parameters or {}), _conditions(scenario)
    state = dict(zip(kept_species(scenario.model), equilibrium.state, strict=True))
    values = dict(model.values)
    if any(condition.expression.has(*map(equilibrium_symbol, model.species)) for condition in conditions):
        with suppress(ScenarioError):
            values |= equilibrium_values(model)
    return all(
        c.expression.free_symbols <= values.keys()
        and math.isclose(evaluate(c.expression, values), state[c.species], rel_tol=1e-6)
        for c in conditions
    )
