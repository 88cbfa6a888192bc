"""Figures of the linear theory at one set of parameters, and the list of all its figures."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.integrate import LSODA

from fem_rd.analysis.documents import dispersion_curve
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.habitat_modes import HabitatModes
from fem_rd.analysis.notation import Notation
from fem_rd.analysis.stability import Stability
from fem_rd.analysis.theory import Theory
from fem_rd.arrays import Floats
from fem_rd.model.kinetics import Kinetics
from fem_rd.plotting.bifurcation_diagrams import branches_figure, diagram_figure
from fem_rd.plotting.fields import escape_dollars
from fem_rd.plotting.style import BLUE, GREY, LINE_COLOURS, ORANGE, RED, label, legend, new_figure

_MODES_SHOWN = 6


def figures(theory: Theory) -> Iterator[tuple[str, Figure]]:
    """Every figure that applies to an analysis, with the stem of its file's name."""
    equilibrium, habitat, notation = theory.principal, theory.habitat, Notation.of(theory.model)
    if equilibrium and equilibrium.stability:
        own = habitat if habitat and theory.equilibria[habitat.equilibrium] is equilibrium else None
        yield "dispersion", dispersion_figure(equilibrium.stability, notation, own)
        if len(equilibrium.state) == 2 and not theory.model.constrained:
            yield "phase-plane", phase_plane_figure(equilibrium, theory.equilibria)
    if habitat and habitat.mesh and habitat.mesh.points.shape[1] == habitat.mesh.dimension == 2:
        yield "modes", modes_figure(habitat, notation)
    if theory.scan and theory.scan.branches:
        yield "branches", branches_figure(theory.scan, theory.model.declared)
    if theory.diagram:
        yield "diagram", diagram_figure(theory.diagram, theory.model)


def draw_dispersion(
    axes: Axes,
    k: Floats,
    relations: Sequence[tuple[str, np.ndarray]],
    *,
    frequency_axes: Axes | None = None,
    notation: Notation | None = None,
) -> None:
    """Draw dispersion relations, each given as a label and the rightmost root λ at every wavenumber `k`.

    Re λ is a solid line. |Im λ| goes into `frequency_axes`; without them it is a dotted line, where it is not 0.
    """
    fill = (notation or Notation()).fill
    axes.axhline(0, color="black", linewidth=0.6)
    for (name, roots), colour in zip(relations, cycle(LINE_COLOURS)):
        axes.plot(k, _growth_rates(roots), color=colour, label=escape_dollars(name))
        omega = abs(roots.imag)
        jumps = np.r_[False, abs(np.diff(omega)) > 0.3 * omega.max()]  # another root takes the lead
        if frequency_axes:
            frequency_axes.plot(k, np.where(jumps, np.nan, omega), color=ORANGE if len(relations) == 1 else colour)
        else:
            axes.plot(k, np.where(jumps | (omega == 0), np.nan, omega), ":", color=colour)
    highest = max(abs(roots.imag).max() for _, roots in relations)
    if frequency_axes and highest:
        frequency_axes.set(ylabel=fill("Im $@lambda$"), ylim=(-0.08 * highest, 1.15 * highest))
    axes.set_ylabel(fill("rightmost root $@lambda$" if highest and not frequency_axes else "growth rate, Re $@lambda$"))
    (frequency_axes or axes).set(xlabel=fill("wavenumber $@k$"), xlim=(k[0], k[-1]))


def _growth_rates(roots: np.ndarray) -> Floats:
    return np.where(np.isfinite(roots), roots.real, np.nan)


def dispersion_figure(stability: Stability, notation: Notation, habitat: HabitatModes | None = None) -> Figure:
    """The dispersion relation, with its fastest mode and the modes that fit in the habitat."""
    k, roots = dispersion_curve(stability)
    oscillates = roots.imag.any()
    figure = new_figure(4.2 if oscillates else 3.3)
    axes, below = figure.subplots(2, sharex=True, height_ratios=(3, 1)) if oscillates else (figure.subplots(), None)
    draw_dispersion(axes, k, [("", roots)], frequency_axes=below, notation=notation)
    growth = _growth_rates(roots)
    axes.fill_between(k, growth, where=growth > 0, interpolate=True, color=BLUE, alpha=0.15, linewidth=0)
    if stability.linear.with_means:
        axes.plot(0, stability.uniform.root.real, "s", color=BLUE, clip_on=False, zorder=3, label="the uniform mode")
    mode = stability.fastest
    if stability.grows and mode.k <= k[-1]:
        axes.plot(
            mode.k,
            mode.root.real,
            "o",
            color=RED,
            clip_on=False,
            zorder=4,
            label=notation.fill(f"fastest, $@k$ {'=' if mode.k or mode is stability.uniform else '→'} {mode.k:.4g}"),
        )
    if habitat and (habitat.unstable or 0) <= len(habitat.modes) and habitat.unstable is not None:
        shown = [m for m in habitat.modes if m.k <= k[-1]]
        style: dict[str, Any] = {"color": "black", "markersize": 4, "markerfacecolor": "white", "zorder": 5}
        axes.plot([m.k for m in shown], [m.root.real for m in shown], "o", label="modes of the habitat", **style)
    top = np.nanmax(growth)
    if top > 0 and np.nanmin(growth) < (floor := min(-3 * top, 1.3 * growth[0], 1.3 * stability.uniform.root.real)):
        axes.set_ylim(floor, top - 0.1 * floor)
    figure.align_ylabels()
    legend(figure, axes.get_legend_handles_labels()[0])
    return figure


def phase_plane_figure(equilibrium: Equilibrium, equilibria: tuple[Equilibrium, ...]) -> Figure:
    """Nullclines, equilibria and, unless a delay makes them meaningless, the flow and one orbit."""
    kinetics, delayed = Kinetics.of(equilibrium.model), any(equilibrium.model.lags) or bool(equilibrium.model.memories)
    orbit = equilibrium.state[None] if delayed else _orbit(kinetics, equilibrium)
    size = np.where(equilibrium.state != 0, abs(equilibrium.state), np.inf)
    shown = np.array([*(other.state for other in equilibria if (abs(other.state) <= 20 * size).all()), *orbit])
    reach = np.maximum(np.where(kinetics.signed, 1.5, 1.12) * abs(shown).max(0), 2.2 * abs(equilibrium.state))
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low = np.where(kinetics.signed, -reach, 0)
    first, second = (np.linspace(a + 1e-6 * (b - a), b, 300) for a, b in zip(low, reach, strict=True))
    rates = np.ma.masked_invalid(kinetics(np.stack(np.meshgrid(first, second), -1))[0])

    figure = new_figure(4.2)
    axes, handles = figure.subplots(), []
    if not delayed and rates.any():
        axes.streamplot(first, second, rates[..., 0], rates[..., 1], 0.8, 0.5, "0.78", arrowsize=0.7)
    for index, (name, colour) in enumerate(zip(equilibrium.model.species, (BLUE, ORANGE), strict=True)):
        if rates[..., index].min() < 0 < rates[..., index].max():
            axes.contour(first, second, rates[..., index], [0], colors=colour, linewidths=1.6)
            handles.append(Line2D([], [], color=colour, label=f"{label(name)} nullcline"))
    if len(orbit) > 1:
        handles += axes.plot(*orbit.T, color="0.25", linewidth=0.7, label="an orbit")
    handles += _mark_equilibria(axes, [other for other in equilibria if (abs(other.state) <= reach).all()])
    axes.set(xlim=(low[0], reach[0]), ylim=(low[1], reach[1]))
    axes.set(xlabel=label(equilibrium.model.species[0]), ylabel=label(equilibrium.model.species[1]))
    legend(figure, handles)
    return figure


def _mark_equilibria(axes: Axes, equilibria: list[Equilibrium]) -> list[Line2D]:
    fills = {"stable without transport": "black", "unstable": "white", "no Jacobian": GREY}
    handles = {}
    for equilibrium in equilibria:
        kind = list(fills)[0 if equilibrium.regime in ("stable", "turing", "wave") else 1 if equilibrium.regime else 2]
        (handles[kind],) = axes.plot(*equilibrium.state, "o", color="black", markerfacecolor=fills[kind], label=kind)
        handles[kind].set(clip_on=False, zorder=5)
    return list(handles.values())


def _orbit(kinetics: Kinetics, equilibrium: Equilibrium) -> Floats:
    """An orbit of the reactions, (points, 2), from near an oscillating equilibrium.

    It lasts a dozen periods, or until it strays.
    """
    period = equilibrium.stability.uniform.period if equilibrium.stability else None
    if not period or not equilibrium.state.all():
        return equilibrium.state[None]
    start = equilibrium.state * [1.15 if "hopf" in str(equilibrium.regime) else 1.5, 1]
    solver = LSODA(
        lambda _, u: kinetics(u)[0],
        0,
        start,
        12 * period,
        max_step=period / 80,
        rtol=1e-7,
        atol=1e-12 * abs(start),
    )
    points = [start]
    while solver.status == "running" and len(points) < 4000:
        solver.step()
        if not (abs(solver.y) < 20 * abs(start)).all():
            break
        points.append(solver.y.copy())
    return np.array(points)


def modes_figure(habitat: HabitatModes, notation: Notation) -> Figure:
    """The fastest eigenfunctions of a flat habitat."""
    mesh = habitat.mesh
    assert mesh is not None
    fans = [
        block.nodes[:, [0, corner, corner + 1]]
        for block in mesh.cells
        for corner in range(1, len(block.kind.corners) - 1)
    ]
    width, height = np.ptp(mesh.points, axis=0)
    figure = new_figure(2 * float(np.clip(1.9 * height / width, 0.6, 3.5)) + 0.9, width=6.6)
    panels = figure.subplots(2, _MODES_SHOWN // 2)
    for axes in panels.flat:
        axes.set(aspect="equal")
        axes.set_axis_off()
    for axes, mode in zip(panels.flat, habitat.modes, strict=False):
        assert mode.shape is not None
        shape = mode.shape / mode.shape[abs(mode.shape).argmax()]
        style = {"shading": "gouraud", "cmap": "RdBu_r", "vmin": -1, "vmax": 1, "rasterized": True}
        image = axes.tripcolor(*mesh.points.T, shape, triangles=np.concatenate(fans), **style)
        title = notation.fill(f"$@k$ = {mode.k:.4g}, Re $@lambda$ = {mode.root.real:.3g}")
        axes.set_title(title.replace("-", "−"), fontsize=8)
    figure.colorbar(image, ax=panels, shrink=0.6, ticks=[-1, 0, 1], label="eigenfunction")
    return figure
