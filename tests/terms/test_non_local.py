"""convolve, mean and integral in the equations, against linear theory, closed forms and differences."""

import numpy as np
import pytest
import sympy
from runs import drift_of_total, observed_order, plain_run, quiet_run

import fem_rd
from fem_rd import ScenarioError
from fem_rd import operators as op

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


@pytest.mark.parametrize(
    "name", [*list(FORMS)[:4], *(pytest.param(n, marks=pytest.mark.long) for n in list(FORMS)[4:])]
)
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
@pytest.mark.parametrize("name", [name for name in FORMS if name not in ("held", "memory", "two species on a disc")])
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


def growth_rate(dimension, diffusivity, k, cells, step, end=2):
    """Of a mode of non-local Fisher, from a disturbance of 1e-8."""
    length, equation = 2 * np.pi / k, f"{diffusivity}*lap(u) + u*(1 - convolve(u, tophat(1)))"
    domain = {"interval": length} if dimension == 1 else {"rectangle": [length, 4 * length / cells]}
    domain["nodes"] = cells + 1 if dimension == 1 else [cells + 1, 5]
    start, time = {"u": f"1 + 1e-8*cos({k}*x)"}, {"end": end} | ({"step": step} if step else {})
    result = plain_run({"u": equation}, domain, start, time, boundary="periodic")
    return np.log(np.ptp(result["u"]) / 2e-8) / end


@pytest.mark.parametrize(("dimension", "threshold", "k"), [(1, 0.0118764951, 4.0781497), (2, 0.00539980675, 4.7790085)])
def test_non_local_fisher_grows_at_its_rate_and_has_its_threshold(dimension, threshold, k):
    """A mode's rate is (threshold − D) k²."""
    exact = threshold / 2 * k**2
    errors = [growth_rate(dimension, threshold / 2, k, cells, 3.2 / cells) - exact for cells in (16, 32, 64)]
    assert observed_order(np.abs(errors)) == pytest.approx(2, abs=0.15) and abs(errors[-1]) < 0.002 * exact
    assert (
        growth_rate(dimension, 0.99 * threshold, k, 32, 0.1) > 0 > growth_rate(dimension, 1.01 * threshold, k, 32, 0.1)
    )
    assert growth_rate(dimension, threshold / 2, k, 64, None, end=40) == pytest.approx(exact, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", ["reaction", "aggregation", "flux", "constraint"])
def test_order_two_in_time(name):
    given = FORMS[name] | PARAMETERS
    found = [final(given, "numpy", {"end": 0.2, "step": step}) for step in (0.01, 0.005, 0.0025, 0.00125)]
    assert observed_order(abs(np.diff(found, axis=0)).max(axis=1)) > 1.8


@pytest.mark.long
@pytest.mark.parametrize("advection", ["central", "limited"])
def test_aggregation_keeps_the_total_and_automatic_steps_see_its_growth(advection):
    equation, k = "lap(u) - 6*div(u*grad(convolve(u, gaussian(1))))", np.pi / 3
    more = {"boundary": "periodic", "method": {"advection": advection}}
    result = quiet_run({"u": equation}, {"interval": 6, "nodes": 97}, {"u": "1 + 1e-10*cos(pi*x/3)"}, 3, **more)
    assert np.log(np.ptp(result["u"]) / 2e-10) / 3 == pytest.approx(k**2 * (6 * np.exp(-(k**2) / 2) - 1), rel=0.01)
    more = {"method": more["method"], "output": {"times": [0]}}
    assert drift_of_total(plain_run({"u": equation}, LINE, {"u": WAVY}, 0.3, **more)) < 1e-13


@pytest.mark.long
@pytest.mark.parametrize(
    ("equation", "more"),
    [
        ("lap(u) + 300*u*(1 - mean(u))", {}),
        (
            "0.01*lap(u) + 30*div(u*grad(convolve(u, gaussian(0.3))))",
            {"method": {"advection": "limited"}, "boundary": "periodic"},
        ),
    ],
)
def test_steps_see_a_fast_non_local_rate(equation, more):
    start = {"u": "1 + 1e-10*cos(pi*x) + 1e-10"}
    assert abs(quiet_run({"u": equation}, LINE, start, 0.3, **more)["u"] - 1).max() < 3e-10
    (warning,) = plain_run({"u": equation}, LINE, start, {"end": 0.02, "step": 0.01}, **more).summary["warnings"]
    assert "does not resolve the kinetics" in warning


def test_mean_and_integral_have_the_volume_element_and_the_compartment():
    ball = {"interval": 2, "nodes": 81, "coordinates": "spherical"}
    result = quiet_run({"u": "integral(1) + mean(x^2)"}, ball, {"u": 0}, {"end": 1, "step": 0.5})
    np.testing.assert_allclose(result["u"], 32 * np.pi / 3 + 12 / 5, rtol=1e-4)
    equations = {"u": "integral(c) + mean(c)", "c": "0", "m": "convolve(c, tophat(5))"}
    domain, homes = LINE | {"regions": {"a": "x < 1"}}, {"c": {"region": "a"}, "m": {"region": "a"}}
    result = quiet_run(equations, domain, {"u": 0, "c": "x", "m": 0}, {"end": 1, "step": 0.5}, compartments=homes)
    np.testing.assert_allclose([result["u"].max(), np.nanmin(result["m"]), np.nanmax(result["m"])], [1, 0.5, 0.5])


SEEDS = {"sow": {"every": 1, "set": {"u": "2*convolve(u, gaussian(R))/(1 + u)"}}}


def test_seeds_that_disperse_in_pulses_keep_their_far_tail():
    """A generation multiplies the total by 2 and adds R² to the variance."""
    more = {"parameters": {"R": 0.5}, "events": SEEDS}
    result = quiet_run(
        {"u": "0"}, {"interval": [-40, 40], "spacing": 0.2}, {"u": "1e-30*point(0)"}, {"end": 20, "step": 1}, **more
    )
    x = result.points[:, 0]
    exact = 1e-30 * 2**20 * np.exp(-(x**2) / 10) / np.sqrt(10 * np.pi)
    np.testing.assert_allclose(result["u"][abs(x) < 35], exact[abs(x) < 35], rtol=1e-5)


@pytest.mark.parametrize("more", [{"equations": {"u": "convolve(u, gaussian(R)) - u^2"}}, {"events": SEEDS}])
def test_a_tail_that_a_transform_loses_is_warned_of(more):
    given = {"equations": {"u": "0"}, "initial": {"u": "x < 1"}, "parameters": {"R": 0.5}} | more
    given |= {"domain": {"interval": 60, "spacing": 0.2}, "time": {"end": 1, "step": 0.1}}
    lost, kept = (plain_run(**given, method={"convolution": way}) for way in ("transform", "auto"))
    (warning,) = lost.summary["warnings"]
    assert "faintest tail" in warning and "method.convolution: sum" in warning and kept.summary["warnings"] == []
    assert lost["u"].min() == 0 == lost["u"][-1] and abs(lost["u"] - kept["u"]).max() < 1e-13


def test_a_tail_that_only_slows_a_species_does_not_matter():
    equation, time = {"u": "0.1*lap(u) + u*(1 - convolve(u, gaussian(0.5)))"}, {"end": 1, "step": 0.1}
    arguments = equation, {"interval": 60, "spacing": 0.2}, {"u": "x < 1"}, time
    found = [quiet_run(*arguments, method={"convolution": way})["u"] for way in ("transform", "sum")]
    np.testing.assert_allclose(*found, rtol=1e-12)


def test_a_new_size_takes_effect_and_is_checked(caplog):
    given = FORMS["reaction"] | PARAMETERS | {"time": {"step": 0.05}}
    changed, fresh = (fem_rd.Simulation(fem_rd.load(given, {"R": r}), backend="numpy") for r in (0.5, 1.2))
    changed.set(R=1.2)
    for simulation in (changed, fresh):
        simulation.advance_to(0.5)
    assert np.array_equal(changed["u"], fresh["u"])
    with pytest.raises(ScenarioError, match=r"tophat\(R\) is -1"):
        changed.set(R=-1)
    changed.set(R=0.05)
    assert "too narrow for the mesh" in caplog.text


def test_sympy_gives_the_same_bits():
    u, time = sympy.Symbol("u"), {"end": 0.1, "step": 0.05}
    kernels = op.tophat(1), op.gaussian(1), op.exponential(1)
    written = "convolve(u, exponential(1))*convolve(u, gaussian(1))*convolve(u, tophat(1)) - integral(u)*mean(u)"
    built = sympy.Mul(*(op.convolve(u, kernel) for kernel in kernels)) - op.mean(u) * op.integral(u)
    assert np.array_equal(*(final(scenario({"u": each}), "numpy", time) for each in (written, built)))


def test_threads_change_no_bit(monkeypatch):
    given = scenario("convolve(u, tophat(1))", {"rectangle": [4, 4], "nodes": [330, 330]}, method={"space": "fd"})
    problem, found = fem_rd.Simulation(given, backend="numpy").problem, []
    for count in (1, 3):
        monkeypatch.setattr("fem_rd.fem.lattice_sums.threads", lambda count=count: count)
        found.append(problem.residual(0, problem.initial))
    assert np.array_equal(*found)


@pytest.mark.long
def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    given = (
        FORMS["aggregation"]
        | PARAMETERS
        | {"events": {"wider": {"at": 0.1, "set": {"R": 0.8, "u": "convolve(u, tophat(R))"}}}}
    )
    given |= {"output": {"every": 0.1, "sample": 0.1, "report": False}, "time": {"step": 0.01}}
    whole = fem_rd.run(fem_rd.load(given, {"time.end": 0.4}))
    fem_rd.run(fem_rd.load(given, {"time.end": 0.2}), tmp_path / "run")
    assert np.array_equal(
        fem_rd.run(fem_rd.load(given, {"time.end": 0.4}), tmp_path / "run", resume=True)["u"], whole["u"]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"equations.u": "convolve(u)"}, "a kernel with one size"),
        ({"equations.u": "convolve(u, gauss(1))"}, "Did you mean 'gaussian'"),
        ({"equations.u": "convolve(u, tophat(x))"}, "is no constant"),
        ({"equations.u": "convolve(u, tophat(0))"}, "must be above 0"),
        ({"equations.u": "convolve(maximum(u), tophat(1))"}, r"maximum\(u\) cannot be used here"),
        ({"equations.u": "mean(dx(u)^2)"}, "a derivative stands within"),
        ({"equations.u": "convolve(uniform(0, 1), tophat(1))"}, "uniform cannot be used here"),
        ({"equations.u": "convolve(u, tophat(1e9))", "boundary": "periodic"}, "wraps round"),
        ({"equations.u": "convolve(u, tophat(1))", "domain.coordinates": "spherical"}, "needs Cartesian"),
        ({"boundary": {"left": {"u": {"value": "mean(u)"}}}}, "cannot be used here"),
        ({"constraints.c": "mean(c) + u - 2*c"}, "c is constrained"),
        ({"events.e": {"when": "convolve(u, tophat(1)) > 2"}}, "must be one number"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_place(changes, words):
    with pytest.raises(ScenarioError, match=words) as refusal:
        fem_rd.Simulation(fem_rd.load(scenario("lap(u)"), changes))
    assert refusal.value.place.key


def test_a_scenarios_own_names_stay_its_own():
    more = {"parameters": {"mean": 2, "convolve": 3}, "define": {"gaussian(s)": "s + 1"}}
    result = quiet_run({"u": "mean*convolve + gaussian(1)"}, LINE, {"u": 0}, {"end": 1, "step": 0.5}, **more)
    np.testing.assert_allclose(result["u"], 8)


def test_automatic_steps_find_a_threshold_within_a_mean():
    equations = {"u": "1", "v": "mean(u > 3.3)"}
    result = quiet_run(equations, LINE, {"u": 0, "v": 1}, {"end": 4, "tolerance": 1e-4})
    np.testing.assert_allclose(result["v"], 1.7, rtol=1e-3)


def test_a_peak_within_an_integral_that_the_mesh_misses_is_warned_of():
    result = plain_run({"u": "-integral(u*exp(-((x - 1.05)/0.01)^2))"}, LINE, {"u": 1}, {"end": 1, "step": 0.5})
    assert ["changes too much between the nodes" in warning for warning in result.summary["warnings"]] == [True]


def test_a_function_of_your_own_may_hold_a_convolution():
    time = {"end": 0.2, "step": 0.05}
    named = scenario("near(u^2, 0.5) - near(u, 1)", define={"near(f, R)": "convolve(f, tophat(R))"})
    written = scenario("convolve(u^2, tophat(0.5)) - convolve(u, tophat(1))")
    np.testing.assert_array_equal(final(named, "numpy", time), final(written, "numpy", time))


@pytest.mark.parametrize("decay", [0, 1])
def test_a_faint_disturbance_grows_through_a_feedback_between_two_patches(decay):
    equations = {a: f"{1 + decay}*(mean({b}) - 1) - {decay}*({a} - 1)" for a, b in ("uv", "vu")}
    given = scenario(equations, LINE | {"regions": {"west": "x < 1", "east": "x > 3"}}, time={"end": 10})
    given["compartments"] = {"u": {"region": "west"}, "v": {"region": "east"}}
    simulation = fem_rd.Simulation(given | {"initial": dict.fromkeys("uv", 1 + 1e-10)}, backend="numpy")
    simulation.advance_to(10)
    assert np.log((simulation["u"][0] - 1) / 1e-10) / 10 == pytest.approx(1, rel=0.02)


def test_a_faint_disturbance_grows_through_means_in_two_boundary_fluxes():
    sides = {"left": {"u": {"flux": "4*(mean(v) - 1)"}}, "right": {"v": {"flux": "4*(mean(u) - 1)"}}}
    given = scenario({"u": "lap(u)", "v": "lap(v)"}, boundary=sides, time={"end": 10})
    simulation = fem_rd.Simulation(given | {"initial": dict.fromkeys("uv", 1 + 1e-10)}, backend="numpy")
    simulation.advance_to(10)
    assert np.log(np.trapezoid(simulation["u"] - 1, dx=0.1) / 4e-10) / 10 == pytest.approx(1, rel=0.02)
