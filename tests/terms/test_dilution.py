"""Habitats that move: closed forms, conserved totals, and orders of convergence."""

import cell_models
import numpy as np
import pytest
import sympy
from scipy.integrate import quad, solve_ivp

import fem_rd

LINE = {"interval": 1, "nodes": 21}
GROWING, UNEVEN = {"scale": "exp(t/2)"}, {"map": ["x*(1 + t*x)"]}
TOTAL = {"integrals": {"total": "u"}, "sample": 0.037}


def simulate(scenario, backend="compiled"):
    simulation = fem_rd.Simulation(scenario, backend=backend)
    simulation.advance_to(scenario["time"]["end"])
    return simulation


def diffusion(domain, step=0.02, equation="0.01*lap(u)", **more):
    return {
        "equations": {"u": equation},
        "domain": domain,
        "initial": {"u": "2 + cos(pi*x)"},
        "time": {"end": 1, "step": step},
        "output": TOTAL,
    } | more


def assert_keeps_total(scenario, backend="compiled"):
    simulation = simulate(scenario, backend)
    result = simulation.result()
    totals = [*result.series["total"], simulation.weights @ simulation["u"]]
    totals.append(result.series["u.mean"][-1] * result.summary["measure"])
    totals.append(result.summary["species"]["u"]["mean"] * result.summary["measure"])
    assert totals == pytest.approx([totals[0]] * len(totals), rel=1e-12)
    assert not result.summary["warnings"]
    return simulation


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_a_cosine_on_a_growing_line_has_its_known_amplitude():
    errors = []
    for cells in (10, 20, 40):
        domain = {"interval": 1, "nodes": cells + 1, "scale": "exp(0.1*t)"}
        scenario = diffusion(domain, initial={"u": "1 + cos(pi*x)"}, time={"end": 10, "step": 2 / cells}, output={})
        u = (simulation := simulate(scenario))["u"]
        assert simulation.weights @ u / simulation.weights.sum() == pytest.approx(np.exp(-1), rel=1e-12)
        errors.append((u[0] - u[-1]) / 2 / np.exp(-1 - 0.05 * np.pi**2 * (1 - np.exp(-2))) - 1)
    assert orders(errors) == pytest.approx(2, abs=0.1) and abs(errors[-1]) < 3e-4
    assert simulation.points[-1] == pytest.approx(np.e)


@pytest.mark.long
@pytest.mark.parametrize("growth", [GROWING, UNEVEN], ids=["scale", "map"])
@pytest.mark.parametrize("step", [0.02, "auto"])
@pytest.mark.parametrize("scheme", ["euler", "imex-euler", "sbdf2", "implicit", "rkc"])
def test_every_scheme_keeps_the_total_on_both_back_ends(scheme, step, growth):
    scenario = diffusion(LINE | growth, step, method={"scheme": scheme})
    plain = assert_keeps_total(scenario, "numpy")
    if growth is GROWING:
        assert assert_keeps_total(scenario)["u"] == pytest.approx(plain["u"], rel=1e-10)


@pytest.mark.parametrize("step", [0.02, "auto"])
def test_the_rows_that_compiled_code_writes_keep_the_total(step):
    series = simulate(diffusion(LINE | GROWING, step, output={})).result().series
    assert series["u.mean"] * np.exp(series["time"] / 2) == pytest.approx(2, rel=1e-12)


SHEAR = ["x*(1 + t*y/2)", "y + t*x^2/4"]
HABITATS = {
    "triangles": ({"rectangle": [1, 1], "spacing": 0.2, "map": SHEAR}, {}),
    "P2": ({"rectangle": [1, 1], "spacing": 0.25, "map": SHEAR}, {"element": "P2"}),
    "differences": ({"rectangle": [1, 1], "spacing": 0.2, "scale": ["1 + t", "exp(-t/4)"]}, {"space": "fd"}),
    "a kink": (LINE | {"map": ["where(x < 0.5, x, 0.5 + (x - 0.5)*exp(t))"]}, {}),
    "a volume": ({"box": [1, 1, 1], "spacing": 0.25, "map": [*SHEAR, "z*(1 + t*x)"]}, {}),
    "a surface": ({"sphere": 1, "spacing": 0.3, "scale": [1, "1 + t", 1]}, {}),
    "a ball by its radius": (LINE | GROWING | {"coordinates": "spherical"}, {}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", HABITATS)
def test_diffusion_and_flows_keep_the_total_on_any_habitat(name):
    domain, method = HABITATS[name]
    equation = "div(0.1*u*grad(u))" + " - dx(x*u/10)" * domain.keys().isdisjoint({"sphere", "coordinates"})
    assert_keeps_total(diffusion(domain, 0.01, equation, method=method, time={"end": 0.5, "step": 0.01}))


@pytest.mark.parametrize("growth", [GROWING, UNEVEN], ids=["scale", "map"])
def test_limited_flows_keep_the_total(growth):
    assert_keeps_total(
        diffusion(LINE | growth, 0.01, "-dx(x*u/4) + div(u*grad(x^2/8))/2", method={"advection": "limited"})
    )


@pytest.mark.long
@pytest.mark.parametrize(("scheme", "order"), [("sbdf2", 2), ("rkc", 2), ("implicit", 2), ("positive", 1)])
@pytest.mark.parametrize("backend", ["compiled", "numpy"])
def test_reactions_and_dilution_converge_at_the_order_of_the_scheme(scheme, order, backend):
    exact = solve_ivp(lambda t, u: u * (1 - u) - u / (1 + t), (0, 1), [0.2], rtol=1e-12, atol=1e-14).y[0, -1]
    domain, errors = LINE | {"scale": "1 + t"}, []
    for step in (0.02, 0.01, 0.005):
        scenario = diffusion(domain, step, "u*(1 - u)", initial={"u": 0.2}, method={"scheme": scheme}, output={})
        errors.append(simulate(scenario, backend)["u"][0] - exact)
    assert orders(errors) == pytest.approx(order, abs=0.15)


def test_the_first_step_of_sbdf2_errs_at_second_order():
    errors = []
    for step in (0.02, 0.01):
        scenario = diffusion(LINE | {"scale": "1 + t"}, step, "u", initial={"u": 1}, time={"end": step, "step": step})
        errors.append(simulate(scenario)["u"][0] - np.exp(step) / (1 + step))
    assert orders(errors) == pytest.approx(2, abs=0.05)


def manufactured_error(cells, written, terms, method):
    """On a square whose right side leans out. `terms` gives the flux and the source that are `written`."""
    x, y, t = sympy.symbols("x y t")
    u, velocity = 2 + sympy.sin(x + y / 2 + t), (x * y / (2 + t * y), 0)
    flux, source = terms(u, u.diff(x), u.diff(y), x, y)
    rest = u.diff(t) + (velocity[0] * u).diff(x) - flux[0].diff(x) - flux[1].diff(y) - source
    inward = (flux[0] - t / 2 * flux[1]) / sympy.sqrt(1 + t**2 / 4)
    sides = {side: {"u": {"value": str(u)}} for side in ("left", "bottom", "top")}
    scenario = {
        "equations": {"u": f"{written} + {rest}"},
        "domain": {"rectangle": [1, 1], "spacing": 1 / cells, "map": ["x*(1 + t*y/2)", "y"]},
        "initial": {"u": str(u)},
        "boundary": sides | {"right": {"u": {"flux": str(inward)}}},
        "time": {"end": 1, "step": 0.4 / cells},
        "method": method,
    }
    simulation = simulate(scenario)
    error = simulation["u"] - sympy.lambdify((x, y), u.subs(t, 1))(*simulation.points.T)
    return np.sqrt(np.mean(error**2))


TERMS = {
    "diffusion": ("div((1 + x)*grad(u))", lambda u, ux, uy, x, y: (((1 + x) * ux, (1 + x) * uy), 0)),
    "taxis and advection": (
        "lap(u) - div(u*grad(x*y)) - dy(x*u)",
        lambda u, ux, uy, x, y: ((ux - u * y, uy - 2 * u * x), 0),
    ),
    "one axis, and a literal slope": (
        "lap(u) + dy(dy(u)) + y*dy(u)",
        lambda u, ux, uy, x, y: ((ux, 2 * uy), y * uy),
    ),
    "gradients": (
        "div((1 + dot(grad(u), grad(u))/4)*grad(u)) + dy(u)^2",
        lambda u, ux, uy, x, y: (tuple((1 + (ux**2 + uy**2) / 4) * slope for slope in (ux, uy)), uy**2),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize(("name", "method"), [*((name, {}) for name in TERMS), ("diffusion", {"mass": "consistent"})])
def test_every_term_is_of_second_order_on_a_mapped_mesh(name, method):
    errors = [manufactured_error(cells, *TERMS[name], method) for cells in (8, 16)]
    assert orders(errors) > 1.8 and errors[-1] < 2e-3


def test_a_fourth_derivative_follows_the_size():
    domain = {"interval": 1, "nodes": 81, "scale": "1 + t"}
    u = simulate(diffusion(domain, 0.005, "-0.01*lap(lap(u))"))["u"]
    decay = 0.01 * np.pi**4 * quad(lambda t: (1 + t) ** -4, 0, 1)[0]
    assert (u[0] - u[-1]) / 2 == pytest.approx(np.exp(-decay) / 2, rel=2e-4)


def test_a_growing_sphere_dilutes_by_its_area():
    domain = {"sphere": 1, "spacing": 0.15, "scale": "1 + t"}
    simulation = simulate(diffusion(domain, 0.02, "0.5*lap(u)", initial={"u": "2 + z"}))
    assert simulation["u"] == pytest.approx((2 + np.exp(-0.5) * simulation.points[:, 2] / 2) / 4, abs=1e-3)


def test_delays_and_memories_read_the_same_tissue_undiluted():
    equations = {"u": "0", "late": "u(t - 0.25)", "recalled": "memory(u, 0.5, 1)"}
    scenario = diffusion(LINE | {"scale": "exp(t)"}, 0.005, equations=equations)
    simulation = simulate(scenario | {"initial": {"u": 1, "late": 0, "recalled": 0}})
    late = quad(lambda t: np.exp(t - 1) * np.exp(-max(t - 0.25, 0)), 0, 1, points=[0.25])[0]
    recalled = quad(lambda t: np.exp(t - 1) * (2 * np.exp(-t) - np.exp(-2 * t)), 0, 1)[0]
    assert [simulation["late"][0], simulation["recalled"][0]] == pytest.approx([late, recalled], rel=1e-4)


@pytest.mark.parametrize("growth", [GROWING, UNEVEN], ids=["scale", "map"])
def test_means_and_integrals_in_equations_are_those_of_the_present_habitat(growth):
    equations = {"u": "0.01*lap(u)", "v": "integral(u) - 2", "w": "mean(u) - integral(u)/integral(1 + 0*u)"}
    simulation = simulate(diffusion(LINE | growth, equations=equations, initial={"u": "2 + cos(pi*x)", "v": 0, "w": 0}))
    assert abs(simulation["v"]).max() < 1e-12 and abs(simulation["w"]).max() < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("method", [{}, {"space": "fd"}])
def test_noise_adds_a_variance_in_proportion_to_the_present_size(method):
    domain = {"interval": 1, "nodes": 4001, "scale": "1 + 3*t"}
    scenario = diffusion(domain, 0.01, "0", initial={"u": 0}, noise={"u": 1}, signed=["u"], method=method, output={})
    simulation = simulate(scenario)
    assert np.sum((simulation.weights * simulation["u"]) ** 2) == pytest.approx(2.5, rel=0.08)  # ∫ length dt


def test_a_growing_cell_and_its_membrane_keep_their_total():
    scenario = {
        "equations": {"c": "lap(c)", "m": "0.1*lap(m) + 2*c - m^2"},
        "compartments": {"m": {"boundary": "all"}},
        "boundary": {"all": {"c": {"flux": "m^2 - 2*c"}}},
        "domain": {"disc": 1, "spacing": 0.25, "scale": "1 + t"},
        "initial": {"c": "1 + x/2", "m": 0.5},
        "time": {"end": 1, "step": 0.01},
        "output": {"integrals": {"inside": "c", "bound": "m"}},
    }
    result = simulate(scenario).result()
    totals = result.series["inside"] + result.series["bound"]
    assert totals == pytest.approx(totals[0], rel=1e-12)
    assert result.series["bound"][-1] / result.series["m.mean"][-1] == pytest.approx(4 * np.pi, rel=0.01)


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_implicit_steps_keep_the_total_of_a_growing_cell(mass):
    changes = {"domain.scale": "1 + t", "method": {"scheme": "implicit", "mass": mass}, "time.step": 0.05}
    plain, compiled = (cell_models.run(cell_models.LINEAR, changes, backend) for backend in ("numpy", "compiled"))
    assert cell_models.drift(plain) < 1e-13 and cell_models.drift(compiled) < 1e-13
    np.testing.assert_allclose(compiled["m"], plain["m"], rtol=1e-9)


@pytest.mark.long
def test_the_problem_is_an_ordinary_system_that_holds_the_dilution():
    scenario = diffusion(LINE | {"map": ["x*(1 + r*t*x)"]}, 0.002, "0.1*lap(u) + u*(2 - u)", parameters={"r": 1})
    problem, other = (fem_rd.Simulation(fem_rd.load(scenario, {"r": r})).problem for r in (1, 1 + 1e-6))
    mass, u = problem.mass.diagonal(), problem.initial
    found = solve_ivp(lambda t, u: problem.residual(t, u) / mass, (0, 1), u, rtol=1e-8).y[:, -1]
    assert found == pytest.approx(simulate(scenario)["u"], rel=1e-4)
    change = problem.residual(0.5, u * (1 + 1e-6)) - problem.residual(0.5, u)
    assert problem.jacobian(0.5, u) @ u == pytest.approx(change / 1e-6, abs=1e-5)
    change = other.residual(0.5, u) - problem.residual(0.5, u)
    assert problem.parameter_derivative(0.5, u, "r") == pytest.approx(change / 1e-6, abs=1e-5)
