"""What cannot follow a habitat that is stretched."""

from collections.abc import Callable
from dataclasses import dataclass

from fem_rd.arrays import Floats
from fem_rd.config.labelled_arrays import LabelledArray
from fem_rd.config.non_local import kernels_of
from fem_rd.errors import ScenarioError
from fem_rd.model.deformation import Deformation
from fem_rd.model.model import NodalField
from fem_rd.model.non_local import MEAN
from fem_rd.scenario import Scenario
from fem_rd.timestep.schemes import SCHEMES


@dataclass(frozen=True)
class Carried:
    """A parameter that is a function of the unstretched coordinates, and so moves with the tissue as an array does."""

    function: Callable[..., Floats]

    def __call__(self, *coordinates: Floats) -> Floats:
        return self.function(*coordinates)


_CARRIED = Carried, LabelledArray


def refuse_unsupported(scenario: Scenario, deformation: Deformation) -> None:
    """`deformation` is that of the whole habitat."""
    model, method, growth = scenario.model, scenario.method, scenario.required_domain().growth
    assert growth
    key = "`domain.scale`" if growth.scales else "`domain.map`"
    for form in scenario.forms:
        remedy = "Write the term under `equations` or `boundary`."
        raise ScenarioError(f"a form of your own cannot follow {key}", remedy, form.place)
    for term in model.operator_terms:
        remedy = "Write the term with lap, div, grad and dx."
        raise ScenarioError(f"{term.name}(…) cannot follow {key}", remedy, model.places[term.species])
    for noise in (noise for noise in scenario.noise if noise.length):
        raise ScenarioError(f"noise with a correlation length cannot follow {key}", "Use white noise.", noise.place)
    for symbol, field in model.fields.items():
        if isinstance(field, NodalField) and callable(field.values) and not isinstance(field.values, _CARRIED):
            remedy = "Write it as a formula, of the present position; or as an array, which moves with the tissue."
            raise ScenarioError(f"{symbol} is a Python function, which cannot follow {key}", remedy, field.place)
    if deformation.moves and not SCHEMES[method.scheme].dilutes:
        raise ScenarioError(f"`{method.scheme}` cannot follow a habitat that moves", "Use `sbdf2`.", method.place)
    for value in kernels_of(scenario) if deformation.moves or deformation.scale is None else ():
        problem = f"convolve can follow only a `domain.scale` that is one constant, and not this {key}"
        raise ScenarioError(problem, "mean(…) and integral(…) follow any.", value.place)
    for value in model.non_local if model.compartments and not deformation.is_even else ():
        if value.kind == MEAN:
            problem = f"with compartments, mean(…) cannot follow a {key} that stretches unevenly"
            raise ScenarioError(problem, "Use integral(…).", value.place)
    for compartment in model.compartments.values():
        if compartment.is_membrane and deformation.scale is None and deformation.dimension > 1:
            problem = f"a membrane can follow only one `domain.scale` for all axes, and not this {key}"
            raise ScenarioError(problem, "Give one factor; or mesh the stretched shape itself.", growth.place)
    if deformation.power and not growth.scales:
        raise ScenarioError(f"radial coordinates cannot follow {key}", "Use `domain.scale`.", growth.place)
    if method.space == "fd" and not deformation.inverse_metric.is_diagonal():
        raise ScenarioError(f"finite differences cannot follow a {key} that shears", "Use `space: fem`.", method.place)
    if method.element == "P2" and deformation.needs_tangents:
        problem = "on a surface or a curve, P2 elements can follow only one `domain.scale` for all axes"
        raise ScenarioError(problem, "Use `element: P1`.", method.place)
