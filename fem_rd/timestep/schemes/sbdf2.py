"""SBDF2: the backward differentiation formula of order 2 for the transport, with the reactions extrapolated.

Ascher, Ruuth and Wetton (1995), SIAM Journal on Numerical Analysis 32, 797–823. The form for steps of
varying size is that of Wang and Ruuth (2008), Journal of Computational Mathematics 26, 838–855.
"""

import math

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.problem import Problem
from fem_rd.timestep.schemes.scheme import Memory, MultistepScheme, Solve, Step, Weights


class Sbdf2(MultistepScheme):
    """With equal steps,  (3 M u⁺ − 4 M u + M u⁻) / (2 dt) = I(u⁺) + 2 E − E⁻.

    Where ω is the ratio of this step to the last, that becomes

        M u⁺ − c·I(u⁺) = M u + ω²/(1 + 2ω)·(M u − M u⁻) + c·((1 + ω) E − ω E⁻),    c = dt (1 + ω)/(1 + 2ω).

    A start that does not match a boundary's flux makes the values there change as √t, and an explicit exchange between
    compartments would leave an error of the order dt^1.5. Summed over all steps, it differs from an implicit one only
    by terms of the first step and the last. Those of the first are taken out of the E⁻ of the second.
    """

    order = 2
    dilutes = True
    reaction_limit = 4 / 3

    def step(self, problem: Problem, solve: Solve, step: Step, memory: Memory) -> tuple[Floats, Memory]:
        t, dt = step.t, step.dt
        Mu, E = problem.mass_at(t) @ step.u, self._explicit(problem, step)
        if memory:
            omega = dt / float(memory["dt"])
            c = dt * (1 + omega) / (1 + 2 * omega)
            # The last increment is taken without its noise, which would otherwise count again.
            thinned = problem.dilution(t - float(memory["dt"]), t)
            increment = Mu - thinned * memory["Mu"] - thinned * memory["noise"]
            right = Mu + omega**2 / (1 + 2 * omega) * increment + c * ((1 + omega) * E - omega * thinned * memory["E"])
            new = solve(t + dt, c, problem.dilution(t, t + dt) * (right + step.noise))
        else:
            new, once = self._first_step(problem, solve, step, E)
            if problem.model.compartments and not self.solves_reactions:
                E = E - problem.exchange_change(t, step.u, once, step.delayed) / 2
        return new, {"dt": np.array(dt), "Mu": Mu, "E": E, "noise": np.asarray(step.noise)}

    def memory_after(self, problem: Problem, step: Step) -> Memory:
        Mu, E = problem.mass_at(step.t) @ step.u, self._explicit(problem, step)
        return {"dt": np.array(step.dt), "Mu": Mu, "E": E, "noise": np.asarray(step.noise)}

    def _explicit(self, problem: Problem, step: Step) -> Floats:
        return problem.explicit(step.t, step.u, step.delayed)

    def _first_step(self, problem: Problem, solve: Solve, step: Step, E: Floats) -> tuple[Floats, Floats]:
        """SBDF2's matrix is that of IMEX Euler at ⅔ of the step. The mean of one and of two such steps lands
        on time, keeps densities positive, and needs no factorisation of its own. Returns that mean, and the one."""
        t, c, end = step.t, 2 / 3 * step.dt, step.t + step.dt
        thinned = problem.dilution(t, end)
        Mu, forcing = thinned * (problem.mass_at(t) @ step.u), thinned * (c * E + 2 / 3 * step.noise)
        once = solve(end, c, Mu + forcing)
        if not np.isfinite(once).all():
            return once, once
        twice = solve(end, c, problem.mass_at(end) @ once + forcing)
        return (once + twice) / 2, once

    def weights(self, step: float, previous: float) -> Weights:
        omega = step / previous
        c = step * (1 + omega) / (1 + 2 * omega)
        return Weights(c, 0.0, carry=omega * omega / (1 + 2 * omega), now=c * (1 + omega), before=-c * omega)

    def step_with_matrix_of(self, nominal: float, previous: float) -> float:
        # The root of step·(previous + step) = c·(previous + 2·step), in a form that does not cancel.
        c = self.weights(nominal, nominal).implicit
        half = previous / 2 - c
        root = math.sqrt(half * half + c * previous)
        return c * previous / (root + half) if half > 0 else root - half
