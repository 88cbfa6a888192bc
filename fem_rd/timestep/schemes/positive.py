"""`positive`: IMEX Euler, with Patankar's treatment of losses so that no density can cross 0.

Patankar (1980), Numerical Heat Transfer and Fluid Flow, section 7.2; here it is applied to the net rate per head.
"""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError, point_text
from fem_rd.problem import Problem
from fem_rd.terms.limited_flow import LimitedFlow
from fem_rd.terms.reaction import Reaction
from fem_rd.timestep.schemes.euler import ImexEuler
from fem_rd.timestep.schemes.scheme import Memory, Solve, Step


class Positive(ImexEuler):
    """With the rate per head r = f/u, a growing density becomes u·(1 + dt·r) and a falling one u/(1 − dt·r).

    Limited advection moves u before that. An implicit step of the other transport follows, and keeps
    signs if K has no positive entry off its diagonal.
    """

    keeps_positive = True

    def step(self, problem: Problem, solve: Solve, step: Step, memory: Memory) -> tuple[Floats, Memory]:
        t, dt, u = step.t, step.dt, step.u
        f = problem.reaction_rates(t, u, step.delayed)
        if flows := problem.limited_flows:
            u = u + dt * problem.load(flows, t, u) / problem.mass_at(t).diagonal()
        reacted = np.where(problem.is_density & (f < 0), u * (u / (u - dt * f)), u + dt * f)
        return solve(t + dt, dt, problem.dilution(t, t + dt) * (problem.mass_at(t) @ reacted)), {}

    def check(self, problem: Problem, u: Floats, place: Place) -> list[str]:
        model, is_density = problem.model, problem.is_density.copy()

        def refuse(reason: str, remedy: str, index: np.integer | None = None) -> ScenarioError:
            if index is not None:
                species, point = problem.layout.locate(index)
                reason += f" for {model.label(species)} at {point_text(point)}"
            return ScenarioError(f"`positive` cannot keep its promise: {reason}", remedy, place)

        is_nodal = all(isinstance(term, Reaction | LimitedFlow) for term in problem.explicit_terms)
        is_constant = problem.has_constant_source and problem.dirichlet.is_autonomous
        if problem.nonlinear_terms or not (is_nodal and is_constant):
            reason = "transport or a boundary condition is not linear, or changes in time"
            reason += ", as on a habitat that moves" * problem.dilutes
            if not problem.dilutes and any(term.is_exchange for term in problem.explicit_terms):
                reason = "a reaction on a membrane or a flux between compartments is not linear, or changes in time"
            raise refuse(reason, "Set `time.step` and `method.scheme` to `auto`.")
        given = np.minimum(u, problem.source(0.0)) * is_density
        if given.min() < 0:
            reason = "the start, a boundary value or a boundary flux is negative"
            raise refuse(reason, "Make it 0 or more, or list the species under `signed`.", np.argmin(given))
        is_density[problem.dirichlet.indices] = False
        entries = problem.stiffness.tocoo()
        wrong = is_density[entries.row] & (entries.row != entries.col) & (entries.data > 0)
        if wrong.any():
            raise refuse(
                f"the stiffness matrix has {wrong.sum()} positive entries off its diagonal, the largest",
                "They come from obtuse or distorted cells, from cross-diffusion, or from central advection. "
                "Use `cells: quad` or a Delaunay mesh, `advection: limited`, or another scheme.",
                entries.row[np.argmax(entries.data * wrong)],
            )
        return [
            f"The equation removes {name} even where there is none. `positive` stops {name} at 0 there, "
            "which the equation as written does not."
            for name, part in zip(model.species, problem.layout.slices, strict=True)
            if name in model.declared and name not in model.signed and _rates_without(problem, u, part).min() < 0
        ]


def _rates_without(problem: Problem, u: Floats, part: slice) -> Floats:
    """One species' reaction where that species is absent."""
    absent = u.copy()
    absent[part] = 0
    return problem.reaction_rates(problem.start_time, absent, problem.undelayed(u))[part]
