"""`analyse`: the linear theory of a scenario."""

import html
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_rd.analysis.documents import document
from fem_rd.analysis.growth import require_variable, scales_of, stretches
from fem_rd.analysis.latex import latex
from fem_rd.analysis.theory import Theory, linear_theory
from fem_rd.analysis.thresholds import Range
from fem_rd.config.loading import Source, load
from fem_rd.errors import Place, ScenarioError, suggest
from fem_rd.model.written_form import without_stages
from fem_rd.plotting.theory_text import describe
from fem_rd.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VARY = Place("--vary")


class Analysis:
    """What `analyse` found. It prints as a summary, and shows its figures in a notebook.

    `document` is the plain data that `--json` prints; `analysis["thresholds"]` reads a key of it.
    """

    def __init__(self, theory: Theory) -> None:
        self._theory = theory
        self.document: dict[str, Any] = document(theory)

    def __getitem__(self, key: str) -> Any:
        return self.document[key]

    @property
    def latex(self) -> str:
        """The Jacobian and the conditions for instability, as a LaTeX document."""
        return latex(self._theory)

    def figures(self) -> "dict[str, Figure]":
        """New matplotlib figures, by name."""
        from fem_rd.plotting.theory_figures import figures

        return dict(figures(self._theory))

    def __repr__(self) -> str:
        return describe(self.document)

    def _repr_html_(self) -> str:
        from fem_rd.plotting.theory_files import image_tags

        return f"<pre>{html.escape(repr(self))}</pre>" + image_tags(self.figures())


def analyse(
    scenario: Source,
    vary: Mapping[str, Sequence[float]] | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Analysis:
    """Derive the equilibria of a scenario's model, their stability and their dispersion relations.

    `scenario` is anything that `load` takes. `vary` maps parameters to ranges, as in {"S": (0.5, 1.5)}:
    one gives the thresholds in its range, and two give a diagram. With `output`, figures, tables and
    LaTeX are written to that folder.
    """
    loaded = load(scenario)
    theory = linear_theory(loaded, _ranges(loaded, {} if vary is None else vary))
    if output is not None:
        from fem_rd.plotting.theory_files import write_analysis

        write_analysis(theory, Path(output))
    return Analysis(theory)


def _ranges(scenario: Scenario, vary: Mapping[str, Sequence[float]]) -> list[Range]:
    """Validates `vary`, and returns its ranges."""
    if not isinstance(vary, Mapping):
        raise ScenarioError("`vary` is not a mapping", 'Write it as {"S": (0.5, 1.5)}.')
    if len(vary) > 2:
        raise ScenarioError(
            f"{len(vary)} parameters are varied", "Vary one for thresholds, or two for a diagram.", _VARY
        )
    ranges = [_range(scenario, str(key), ends) for key, ends in vary.items()]
    if len({over.parameter for over in ranges}) < len(ranges):
        raise ScenarioError(f"{ranges[0].parameter} is varied twice", "Give each parameter one range.", _VARY)
    return ranges


def _range(scenario: Scenario, key: str, ends: Sequence[float]) -> Range:
    """One range, after checking that it is of a constant, and that the model loads at both its ends."""
    name, names = key.removeprefix("parameters."), [symbol.name for symbol in scenario.model.constants]
    if name not in names:
        problem = f"'{key}' is not a constant parameter of the model, and linear theory can vary nothing else"
        raise ScenarioError(problem, suggest(name, names), _VARY)
    try:
        low, high = () if isinstance(ends, str) else map(float, ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        problem = f"the range of {name} is not two finite numbers, the lower first"
        raise ScenarioError(problem, f"Write --vary {name}=0.5:1.5, or (0.5, 1.5) in Python.", _VARY)
    model_only = {key: scenario.sections[key] for key in ("equations", "constraints", "define", "parameters", "signed")}
    for end in (low, high):
        try:
            load(model_only, {f"parameters.{name}": end})
        except ScenarioError as error:
            raise ScenarioError(
                f"at {name} = {end:g}, {error.problem}", f"{error.remedy} Narrow the range.", _VARY
            ) from None
        if (
            stretches(scenario, name)
            and (scales_of(scenario, without_stages(scenario.model).with_parameters({name: end})) <= 0).any()
        ):
            raise ScenarioError(f"at {name} = {end:g}, `domain.scale` is not above 0", "Narrow the range.", _VARY)
    require_variable(scenario, name, _VARY)
    return Range(name, low, high)
