"""Terms that are nonlinear in gradients."""

import numpy as np
import pytest
import sympy
from runs import drift_of_total, l2_error, observed_order, plain_run, quiet_run
from scipy.sparse.linalg import spsolve

import fem_rd
from fem_rd import operators
from fem_rd.config.sympy_input import as_text

X, Y = sympy.symbols("x y")
TERMS = {
    "dot(grad(u), grad(u*x))": lambda u: u.diff(X) * (u * X).diff(X) + u.diff(Y) * (u * X).diff(Y),
    "u*dx(u)^2": lambda u: u * u.diff(X) ** 2,
    "div(grad(u)*(1 + abs(grad(u))^2))": lambda u: sum(
        (u.diff(a) * (1 + u.diff(X) ** 2 + u.diff(Y) ** 2)).diff(a) for a in (X, Y)
    ),
    "dy(dy(u)^3)": lambda u: (u.diff(Y) ** 3).diff(Y),
}
METHODS = {"triangles": {}, "fd": {"space": "fd"}, "P2": {"element": "P2"}}


@pytest.mark.parametrize("method", [pytest.param(m, marks=[pytest.mark.long] * (m == "P2")) for m in METHODS])
@pytest.mark.parametrize("term", TERMS)
def test_a_manufactured_steady_state_shows_the_order(term, method):
    exact = sympy.cos(X) * sympy.cos(Y) / 2
    source = as_text(-(exact.diff(X, 2) + exact.diff(Y, 2) + TERMS[term](exact) - exact))
    scenario = {"equations": {"u": f"lap(u) - u + {term} + ({source})"}, "signed": "u", "method": METHODS[method]}
    scenario |= {"initial": {"u": as_text(exact)}, "domain": {"rectangle": ["pi", "pi"], "nodes": [9, 9]}}
    solution, errors = sympy.lambdify((X, Y), exact), []
    for refine in (0, 1):
        problem = fem_rd.Simulation(fem_rd.load(scenario, {"domain.refine": refine}), backend="numpy").problem
        u = problem.initial
        for _ in range(5):
            u = u - spsolve(problem.jacobian(0, u), problem.residual(0, u))
        errors.append(np.sqrt(np.mean((u - solution(*problem.layout.space.points.T)) ** 2)))
    assert observed_order(errors) > (2.8 if method == "P2" else 1.8) and errors[-1] < 0.01


MIXED = {
    "equations": {
        "u": "lap(u) + a*dot(grad(u), v*grad(v^2)) + (2 + v)*div(u*grad(u)*sqrt(1 + abs(grad(v))^2)) - u",
        "v": "lap(v) + dx(dx(v)^3*(1 + t))/9 + exp(dy(u)*sin(x))/9 + dot(grad(cos(y)), grad(v)) - v",
    },
    "parameters": {"a": 0.3},
    "domain": {"rectangle": ["2*pi", 3], "nodes": [11, 6]},
    "boundary": {"periodic": "x"},
    "initial": {"u": "1 + sin(x)*cos(y)/4", "v": "1 + cos(x)*y/8"},
}


def test_the_jacobian_is_exact():
    problem = fem_rd.Simulation(MIXED, backend="numpy").problem
    u, change = problem.initial, np.random.default_rng(0).standard_normal(len(problem.initial))
    difference = (problem.residual(0.5, u + 1e-6 * change) - problem.residual(0.5, u - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(problem.jacobian(0.5, u) @ change, difference, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    [{"time": {"step": 0.01}}, {}, {"time": {"step": 0.005}, "method": {"space": "fd"}}, {"method": {"scheme": "rkc"}}],
)
def test_compiled_steps_equal_the_plain_ones(more):
    compiled, plain = (fem_rd.Simulation(MIXED | more, backend=name) for name in ("compiled", "numpy"))
    for simulation in (compiled, plain):
        simulation.advance_to(0.3)
    np.testing.assert_allclose([compiled["u"], compiled["v"]], [plain["u"], plain["v"]], rtol=1e-9)


def test_the_cole_hopf_transform_solves_the_squared_gradient():
    result = quiet_run({"u": "lap(u) + dx(u)^2"}, {"interval": "pi", "nodes": 41}, {"u": "log(3 + cos(x))"}, 1)
    assert l2_error(result, lambda x: np.log(3 + np.cos(x) / np.e)) < 1e-3


def test_on_a_sphere_too():
    equations, domain = {"u": "lap(u) + dot(grad(u), grad(u))"}, {"sphere": 1, "spacing": 0.2}
    result = quiet_run(equations, domain, {"u": "log(3 + z)"}, 0.5)
    assert l2_error(result, lambda x, y, z: np.log(3 + z / np.e)) < 2e-3


def test_a_flux_keeps_the_total():
    equations = {"u": "div(grad(u)/sqrt(1 + dot(grad(u), grad(u))))"}
    result = quiet_run(equations, {"disc": 1, "spacing": 0.3}, {"u": "3 + 2*x*y"}, 0.2, output={"times": [0]})
    assert drift_of_total(result) < 1e-13 and np.ptp(result["u"]) < np.ptp(result.frame(0)["u"]) / 2


def test_sympy_gives_the_same_equation():
    u, grad = sympy.Symbol("u"), operators.grad
    written = operators.div(grad(u) * (1 + operators.dot(grad(u), grad(u)))) + operators.dx(u) ** 2
    runs = [
        plain_run({"u": equation}, {"interval": 3, "nodes": 9}, {"u": "2 + cos(x)"}, 0.1)["u"]
        for equation in (written, "div(grad(u)*(1 + dot(grad(u), grad(u)))) + dx(u)^2")
    ]
    assert np.array_equal(*runs)


PERONA_MALIK = {"u": "div(grad(u)/(1 + abs(grad(u))^2))"}


def test_a_flux_that_falls_as_the_gradient_rises_is_ill_posed():
    domain = {"rectangle": [2, 2], "nodes": [5, 5]}
    quiet_run(PERONA_MALIK, domain, {"u": "0.6*x + 0.6*y"}, 0.01)
    with pytest.raises(fem_rd.ScenarioError, match="ill-posed"):
        plain_run(PERONA_MALIK, domain, {"u": "0.9*x + 0.5*y"}, 0.01)


def test_a_run_that_becomes_ill_posed_says_so():
    boundary = {"left": {"u": {"value": 0}}, "right": {"u": {"value": "3*t"}}}
    result = plain_run(PERONA_MALIK, {"interval": 1, "nodes": 9}, {"u": 0}, 1, boundary=boundary)
    assert any("become ill-posed" in warning for warning in result.summary["warnings"])


def test_too_little_diffusion_is_warned_of():
    result = plain_run({"u": "0.01*lap(u) + dx(u)^2"}, {"interval": 3, "nodes": 13}, {"u": "2 + cos(x)"}, 0.1)
    assert any("Péclet" in warning for warning in result.summary["warnings"])


def test_the_theory_takes_what_is_linear_at_a_uniform_state():
    equation = "div(3*grad(u)/(1 + abs(grad(u))^2)) + exp(2*dx(u)) + dx(u)^2 - u"
    scenario = {"equations": {"u": equation}, "domain": {"interval": "2*pi", "nodes": 9}, "boundary": "periodic"}
    found = fem_rd.analyse(scenario)
    assert found["equilibria"][0]["state"] == {"u": 1}
    assert found["habitat"]["modes"][1]["root"] == pytest.approx([-4, 2])


@pytest.mark.parametrize("term", ["abs(dx(u))", "abs(grad(u))", "max(dx(u), 0)"])
def test_the_theory_refuses_a_kink(term):
    with pytest.raises(fem_rd.ScenarioError, match="not smooth where the gradient is 0"):
        fem_rd.analyse({"equations": {"u": f"lap(u) + {term} + 1 - u"}})


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("dot(u, grad(u))", "takes two gradients"),
        ("dx(u)*lap(u)", "not linear in its derivatives"),
        ("grad(u)*grad(u)", "not linear in its derivatives"),
    ],
)
def test_what_has_no_meaning_is_refused(equation, words):
    with pytest.raises(fem_rd.ScenarioError, match=words):
        fem_rd.load({"equations": {"u": equation}})


def test_dot_may_be_a_name_of_ones_own():
    result = quiet_run({"u": "-dot*u"}, {"interval": 1, "nodes": 3}, {"u": 1}, 1, parameters={"dot": 2})
    assert result["u"] == pytest.approx(np.exp(-2), rel=0.02)
