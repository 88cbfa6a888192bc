"""convolve, mean and integral in the equations, against linear theory, closed forms and differences."""

import numpy as np
import pytest

import fem_rd

LINE = {"interval": 4, "nodes": 41}
WAVY = "1 + 0.3*cos(pi*x/2) + 0.1*sin(3*x)"


def scenario(equations, domain=LINE, **more):
    equations = equations if isinstance(equations, dict) else {"u": equations}
    initial = dict.fromkeys(equations, WAVY)
    return {"equations": equations, "domain": domain, "initial": initial, "output": {"times": []}} | more


FORMS = {
    "reaction": scenario("0.1*lap(u) + u*(1 - convolve(a*u^2 + x*t/9, tophat(R)))"),
    "aggregation": scenario("lap(u) - div(u*grad(convolve(u^a, gaussian(R))))"),
    "limited": scenario("0.5*lap(u) - a*div(u*grad(convolve(u, tophat(R))))", method={"advection": "limited"}),
    "nested": scenario("lap(u) + a*convolve(u*convolve(u, tophat(R))/mean(u), exponential(R/2)) - u*integral(u^2)/4"),
    "coefficient": scenario(
        "div(convolve(u, tophat(R))*grad(u)) + 0.1*lap(convolve(u, gaussian(R))) - a*mean(u)*dx(u)"
    ),
    "gradient": scenario("lap(u) + a*dx(convolve(u, tophat(R)))^2"),
    "flux": scenario("lap(u)", boundary={"left": {"u": {"flux": "a*mean(u) - convolve(u, tophat(R))"}}}),
    "constraint": scenario("lap(u) - div(u*grad(c))", constraints={"c": "lap(c) - c + convolve(a*u, tophat(R))"}),
    "fourth": scenario("-0.1*lap(lap(u)) + a*u*(1 - convolve(u, tophat(R)))"),
    "delay": scenario("lap(u) + a*u*(1 - convolve(u(t - 0.1), tophat(R)))"),
    "memory": scenario("lap(u) + a*u*(1 - convolve(memory(u, 0.5, 2), tophat(R)))"),
    "held": scenario("lap(u) + u*(a - convolve(u, tophat(R)))", boundary={"left": {"u": {"value": "a"}}}),
    "sharp": scenario("lap(u) + a*u*(0.5 + (mean(u) > 1.1)) - tanh(convolve(u, tophat(R)))/9"),
    "two species on a disc": scenario(
        {"u": "lap(u) + a - u*convolve(v, tophat(R))", "v": "lap(v) - div(v*grad(convolve(u + v, gaussian(R))))"},
        {"disc": 1, "spacing": 0.1},
        method={"convolution": "transform"},
    ),
}
PARAMETERS = {"parameters": {"a": 1.3, "R": 0.537}}


@pytest.mark.parametrize("name", FORMS)
def test_derivatives_are_those_of_the_residual(name):
    def problem_at(**values):
        return fem_rd.Simulation(fem_rd.load(FORMS[name] | PARAMETERS, values), backend="numpy").problem

    problem = problem_at()
    u, change = problem.initial, np.random.default_rng(0).standard_normal(len(problem.initial))

    def residual(state, of=problem):
        return of.residual(0.3, state, lambda _: state)

    expected = (residual(u + 1e-7 * change) - residual(u - 1e-7 * change)) / 2e-7
    jacobian = sum(problem.delayed_jacobians(0.3, u, lambda _: u).values(), problem.jacobian(0.3, u, lambda _: u))
    np.testing.assert_allclose(jacobian @ change, expected, atol=1e-6 * abs(expected).max())
    for key, value in PARAMETERS["parameters"].items():
        below, above = (residual(u, problem_at(**{key: value + h})) for h in (-1e-5, 1e-5))
        found = problem.parameter_derivative(0.3, u, key, lambda _: u)
        np.testing.assert_allclose(found, (above - below) / 2e-5, atol=1e-6 * abs(found).max())


def final(given, backend, time, **method):
    simulation = fem_rd.Simulation(given | {"time": time, "method": given.get("method", {}) | method}, backend=backend)
    simulation.advance_to(time["end"])
    return simulation["u"]


@pytest.mark.long
@pytest.mark.parametrize("name", FORMS)
def test_compiled_steps_are_the_plain_ones_and_automatic_ones_agree(name):
    given, fixed = FORMS[name] | PARAMETERS, {"end": 0.2, "step": 0.002}
    plain = final(given, "numpy", fixed)
    np.testing.assert_allclose(final(given, "compiled", fixed), plain, atol=1e-10)
    np.testing.assert_allclose(final(given, "compiled", {"end": 0.2, "tolerance": 1e-5}), plain, atol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        *((name, s) for name in ("reaction", "aggregation") for s in ("euler", "imex-euler", "rkc")),
        ("reaction", "positive"),
    ],
)
def test_each_scheme_takes_them(name, scheme):
    given, time = FORMS[name] | PARAMETERS, {"end": 0.2, "step": 0.001}
    plain = final(given, "numpy", time, scheme=scheme, space="fd")
    np.testing.assert_allclose(plain, final(given, "numpy", time), atol=1e-3)
    np.testing.assert_allclose(final(given, "compiled", time, scheme=scheme, space="fd"), plain, atol=1e-10)
