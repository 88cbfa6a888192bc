"""Panels that show the linear theory. Each function reads a panel's options and returns its subplots."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from sympy import Symbol

from fem_rd.analysis.documents import dispersion_curve
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.peaks import leading_roots
from fem_rd.arrays import Floats
from fem_rd.config.scope import Dependence, Scope
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import equilibrium
from fem_rd.model.evaluation import evaluate
from fem_rd.plotting.bifurcation_diagrams import draw_diagram, draw_growth_chart, parameter_samples
from fem_rd.plotting.fields import escape_dollars
from fem_rd.plotting.style import PURPLE, legend_beside
from fem_rd.plotting.theory_figures import draw_dispersion
from fem_rd.workflows.reproduction.entry_options import EntryOptions, overrides, required_entry
from fem_rd.workflows.reproduction.entry_types import DataSource, EntryType, Subplot
from fem_rd.workflows.reproduction.run_cache import RunCache, Undecided
from fem_rd.workflows.reproduction.theory_quantities import stability_of

_POINTS, _CHART_POINTS = 400, 41


def _dispersion(options: EntryOptions) -> list[Subplot]:
    """The dispersion relations of one variant or several, in one picture."""
    variants = (options.variant, *options.others)
    stabilities = [stability_of(EntryOptions(options.entry, variant).equilibrium()) for variant in variants]
    span = options.span(options.given["k"]) if "k" in options.given else None

    def draw(figure: Figure, slot: SubplotSpec, _: RunCache) -> str:
        low, high = span or (0, max(dispersion_curve(stability)[0][-1] for stability in stabilities))
        axes, k = figure.add_subplot(slot), np.linspace(low, high, _POINTS)
        roots = [leading_roots(each.linear, np.outer(k, each.fastest.direction)) for each in stabilities]
        draw_dispersion(axes, k, list(zip((variant.label for variant in variants), roots, strict=True)))
        styles = [
            Line2D([], [], color="0.2", label=r"Re $\lambda$"),
            Line2D([], [], color="0.2", label=r"Im $\lambda$", linestyle=":"),
        ]
        runs = axes.get_legend_handles_labels()[0] if options.others else []
        axes.legend(handles=[*styles, *runs], fontsize=8, frameon=False, ncols=1 + bool(runs))
        return "" if options.others else options.variant.label

    return [Subplot("", draw, (6.0, 4.2) if options.others else (4.2, 3.3))]


def _diagram(options: EntryOptions) -> list[Subplot]:
    """The regimes in a plane of two parameters, under the curves that the paper prints."""
    across, up = options.ranges(2)
    others = {n: e for n, e in options.scenario.sections["parameters"].map().items() if n != across.parameter}
    scope = Scope((across.parameter,), {n: e for n, e in others.items() if n != up.parameter}, {}, 0)
    printed = {
        name: scope.read(entry, Dependence.SPECIES) for name, entry in overrides(options.entry, "printed").items()
    }

    def draw(figure: Figure, slot: SubplotSpec, _: RunCache) -> str:
        axes, diagram, x = (
            figure.add_subplot(slot),
            options.variant.diagram(across, up),
            parameter_samples(across, _POINTS),
        )
        handles = draw_diagram(axes, diagram)
        for (name, formula), dashes in zip(printed.items(), cycle(("-.", (0, (6, 2)), (0, (1, 3))))):
            y = np.broadcast_to(evaluate(formula, scope.values | {Symbol(across.parameter): x}), x.shape)
            handles += axes.plot(x, y, linestyle=dashes, color=PURPLE, linewidth=1.2, label=escape_dollars(name))
        legend_beside(axes, handles)
        return ""

    return [Subplot("", draw, (6.2, 3.8))]


def _chart(options: EntryOptions) -> list[Subplot]:
    """The growth rate over a parameter and the wavenumber."""
    (over,), k = options.ranges(1), np.linspace(*options.span(required_entry(options.entry, "k")), 5 * _CHART_POINTS)

    def growth(value: float) -> Floats:
        model = options.variant.model.with_parameters({over.parameter: value})
        try:
            stability = Equilibrium(model, equilibrium(model), options.variant.axes).stability
        except ScenarioError:
            stability = None
        if stability is None:
            return np.full(len(k), np.nan)
        return leading_roots(stability.linear, np.outer(k, stability.uniform.direction)).real

    def draw(figure: Figure, slot: SubplotSpec, _: RunCache) -> str:
        rates = np.array([growth(value) for value in parameter_samples(over, _CHART_POINTS).tolist()]).T
        if not np.isfinite(rates).any():
            raise Undecided("There is no single equilibrium with every density positive in this range.")
        draw_growth_chart(figure.add_subplot(slot), over, k, rates)
        return ""

    return [Subplot("", draw, (4.8, 3.6))]


PANELS = {
    "dispersion": EntryType(DataSource.THEORY, ("k",), _dispersion, overlays=True),
    "diagram": EntryType(DataSource.THEORY, ("vary", "printed"), _diagram),
    "chart": EntryType(DataSource.THEORY, ("vary", "k"), _chart),
}
