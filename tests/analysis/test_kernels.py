"""Linear theory with kernels, means and integrals, against closed forms and dense searches."""

import math

import numpy as np
import pytest
from analysed_equations import analysed, first
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j0

import fem_rd
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import equilibrium

FISHER = "D*lap(u) + u*(1 - convolve(u, tophat(1)))"
LINE, PLANE, VOLUME = ({shape: [10] * n, "spacing": 1} for n, shape in enumerate(("interval", "rectangle", "box"), 1))


@pytest.mark.parametrize(
    ("keys", "space", "value", "k"),
    [({}, "on a line", 0.0118764951, 4.0781497), ({"domain": PLANE}, "on a plane", 0.00539980675, 4.7790085)],
)
def test_non_local_fisher_has_one_threshold(keys, space, value, k):
    found = analysed(FISHER, {"D": 0.01}, {"D": (0, 0.1)}, **keys)
    (threshold,) = found["thresholds"]
    assert (threshold["kind"], threshold["below"], threshold["above"]) == ("turing", "turing", "stable")
    assert [threshold["value"], threshold["k"]] == pytest.approx([value, k], rel=3e-8)
    assert any(space in note for note in found["notes"])


@pytest.mark.parametrize(
    ("domain", "dimension"),
    [
        (LINE, 1),
        (PLANE, 2),
        (VOLUME, 3),
        ({"sphere": 3, "spacing": 1}, 2),
    ],
)
@pytest.mark.parametrize("kind", ["tophat", "gaussian", "exponential"])
def test_a_mode_grows_as_the_integral_of_its_kernel_says(kind, domain, dimension):
    found = analysed(f"0.3*lap(u) + u*(1 + u - 2*convolve(u, {kind}(1.5)))", domain=domain)
    mode = found["equilibria"][0]["fastest"]
    weight = {"tophat": lambda r: 1, "gaussian": lambda r: math.exp(-r * r / 2), "exponential": lambda r: math.exp(-r)}
    wave = {1: np.cos, 2: j0, 3: lambda x: np.sinc(x / np.pi)}[dimension]

    def growth(k):
        sums = [
            quad(lambda r, q=q: weight[kind](r) * wave(1.5 * q * r) * r ** (dimension - 1), 0, end, limit=200)[0]
            for q, end in zip((k, 0), [1 if kind == "tophat" else 40] * 2, strict=True)
        ]
        return 1 - 0.3 * k * k - 2 * sums[0] / sums[1]

    assert found["kernel_dimension"] == dimension
    assert mode["root"][0] == pytest.approx(growth(mode["k"]), abs=1e-7)
    assert mode["root"][0] > max(growth(mode["k"] * factor) for factor in (0.5, 0.99, 1.01))


def test_gaussian_and_exponential_kernels_have_their_closed_forms():
    """λ = a − Dk² − (1 + a)K(k), at a = 1."""
    gaussian = brentq(lambda D: 1 - 2 * D * (1 - math.log(D)), 0.01, 0.9)  # exp(−k²/2) = D at the peak
    exponential = (math.sqrt(2) - 1) ** 2  # 1 + k² = √(2/D)
    for kind, value in (("gaussian", gaussian), ("exponential", exponential)):
        found = analysed(f"D*lap(u) + u*(1 + u - 2*convolve(u, {kind}(1)))", {"D": 1}, {"D": (0.01, 1)})
        assert [each["value"] for each in found["thresholds"]] == pytest.approx([value], rel=1e-9)


def test_aggregation_begins_with_long_waves_and_repulsion_with_short_ones():
    equation = "lap(u) - c*div(u*grad(convolve(u, tophat(1))))"
    repelled, attracted = analysed(equation, {"c": 0}, {"c": (-4, 2)}, equilibrium={"u": 2})["thresholds"]
    k = brentq(lambda k: math.tan(k) - k, 4, 4.6)
    assert [repelled["value"], repelled["k"]] == pytest.approx([k / math.sin(k) / 2, k], rel=1e-7)
    assert [attracted["value"], attracted["k"]] == pytest.approx([0.5, 0], rel=1e-8)


def test_every_band_of_a_top_hat_is_listed():
    found, k = first(FISHER, {"D": 1e-6}), np.linspace(0.01, 150, 300_000)
    growth = -1e-6 * k**2 - np.sin(k) / k
    edges = k[np.flatnonzero(np.diff(growth > 0))]
    assert len(edges) > 30
    assert np.ravel(found["stationary_bands"]) == pytest.approx(edges, abs=1e-3)
    assert np.ravel(found["unstable_bands"]) == pytest.approx(edges, abs=1e-3)
    assert found["fastest"]["root"][0] == pytest.approx(growth.max(), abs=1e-8)


def test_bands_without_end_are_said_to_go_on():
    found = analysed(FISHER, {"D": 0})
    edges = np.ravel(found["equilibria"][0]["stationary_bands"])
    assert edges == pytest.approx(np.pi * np.arange(1, len(edges) + 1))
    assert any("which are not listed" in note for note in found["notes"])


def test_aggregation_without_diffusion_is_ill_posed_only_under_a_top_hat():
    equation = "-div(u*grad(convolve(u, {}(1))))"
    assert first(equation.format("tophat"), equilibrium={"u": 1})["fastest"]["root"][0] is None
    smooth = first(equation.format("gaussian"), equilibrium={"u": 1})
    assert smooth["fastest"]["root"] == pytest.approx([2 / math.e, 0])
    assert smooth["unstable_bands"] == smooth["stationary_bands"] == [[0, None]]


def test_nested_kernels_multiply():
    found = first("0.1*lap(u) + u*(1 + u - 2*convolve(convolve(u^2, gaussian(0.6))^0.5, gaussian(0.8)))")
    assert found["fastest"]["root"][0] == pytest.approx(1 - 0.2 * (1 - math.log(0.1)))  # as for gaussian(1)


@pytest.mark.long
def test_two_species_that_are_alike_have_the_threshold_of_one():
    """Both eigenvalues pass through 0 together, so the determinant keeps its sign."""
    twins = {"u": FISHER, "v": FISHER.replace("(u", "(v").replace("u*", "v*")}
    found = analysed(twins, {"D": 0.01}, {"D": (0.005, 0.02)})
    assert [each["value"] for each in found["thresholds"]] == pytest.approx([0.0118764951], rel=1e-8)


def test_an_edge_is_told_from_a_pair_that_turns_real_beside_it():
    """The eigenvalues turn real just before one of them passes through 0."""
    equations = {
        "u": "0.184*lap(u) + 1.158*u - 0.142*v + 2.68*convolve(u, tophat(4.37))",
        "v": "0.0291*lap(v) + 0.669*u + 0.54*v + 1.76*convolve(u, tophat(2.06))",
    }
    k = np.ravel(first(equations, signed=["u", "v"])["stationary_bands"])
    own, drive = 1.158 + 2.68 * np.sinc(4.37 * k / np.pi), 0.669 + 1.76 * np.sinc(2.06 * k / np.pi)
    assert (own - 0.184 * k**2) * (0.54 - 0.0291 * k**2) + 0.142 * drive == pytest.approx([0, 0], abs=1e-12)


def test_a_kernel_gives_two_species_waves():
    equations = {"u": "0.1*lap(u) + u - c*convolve(u, tophat(4)) - 2*v", "v": "0.1*lap(v) + 2*u - 1.05*v"}
    (threshold,) = analysed(equations, {"c": 1}, {"c": (0, 2)}, signed=["u", "v"])["thresholds"]
    least = minimize_scalar(lambda k: (0.05 + 0.2 * k * k) / -np.sinc(4 * k / np.pi), (0.9, 1.1, 1.4), tol=1e-12)
    assert threshold["kind"] == "wave"
    assert [threshold["value"], threshold["k"]] == pytest.approx([least.fun, least.x], rel=1e-7)


def test_a_kernel_acts_within_a_constraint():
    constraints = {"w": "lap(w) - w + convolve(u, exponential(1))"}  # w = u/(1 + k²)²
    equation = "lap(u) - c*div(u*grad(w)) + u*(1 - u)"
    (threshold,) = analysed(equation, {"c": 1}, {"c": (0, 20)}, constraints=constraints)["thresholds"]
    assert [threshold["value"], threshold["k"] ** 2] == pytest.approx([27 / 4, 1 / 2], rel=1e-7)


def test_a_mean_acts_on_the_uniform_mode_alone():
    found = analysed("lap(u) + u*(1 + a*u - (1 + a)*mean(u))", {"a": 0.5}, {"a": (-0.5, 2)}, domain=LINE)
    state = found["equilibria"][0]
    assert (state["regime"], state["uniform_root"], state["long_wave_root"]) == ("turing", [-1, 0], [0.5, 0])
    assert (state["fastest"]["k"], state["fastest"]["root"]) == (0, [0.5, 0])
    modes = found["habitat"]["modes"][:4]
    assert [mode["root"][0] for mode in modes] == pytest.approx([0.5 - (n * np.pi / 10) ** 2 for n in (1, 2, 3)] + [-1])
    assert found["habitat"]["unstable"] == 2
    assert [(each["kind"], each["value"]) for each in found["thresholds"]] == [("turing", pytest.approx(0, abs=1e-9))]


def test_long_waves_may_oscillate_where_the_uniform_mode_does_not():
    equations = {"u": "lap(u) + a*u - 3*mean(u) - 2*v", "v": "lap(v) + 2*u - v"}
    (threshold,) = analysed(equations, {"a": 0}, {"a": (0, 1.9)}, signed=["u", "v"])["thresholds"]
    assert (threshold["kind"], threshold["k"], threshold["above"]) == ("wave", 0, "wave")
    assert [threshold["value"], threshold["omega"]] == pytest.approx([1, math.sqrt(3)])


@pytest.mark.parametrize(
    ("domain", "measure"),
    [
        ({"rectangle": [2, 3]}, 6),
        ({"disc": 2}, 4 * math.pi),
        ({"sphere": 1, "scale": 2}, 16 * math.pi),
        ({"interval": [1, 2], "coordinates": "spherical", "scale": 3}, 27 * 7 * 4 * math.pi / 3),
        ({"rectangle": [1, 2], "coordinates": "cylindrical", "scale": [2, 3]}, 24 * math.pi),
    ],
)
def test_an_integral_is_the_measure_times_the_mean(domain, measure):
    model = fem_rd.load({"equations": {"u": "u*(1 - integral(u))"}, "domain": domain | {"spacing": 0.5}}).model
    assert equilibrium(model) == pytest.approx([1 / measure])


def test_an_integral_needs_a_habitat_of_known_size():
    with pytest.raises(ScenarioError, match=r"integral\(u\) depends on the size"):
        analysed("u*(1 - integral(u))")
    with pytest.raises(ScenarioError, match="scale: L"):
        analysed("u*(1 - integral(u))", {"L": 2}, {"L": (1, 3)}, domain={"interval": "L", "spacing": 0.5})


def test_only_a_periodic_box_has_exact_modes():
    def is_approximate(**keys):
        return any("approximate" in note for note in analysed(FISHER, {"D": 0.01}, domain=LINE, **keys)["notes"])

    assert is_approximate()
    assert not is_approximate(boundary="periodic")


@pytest.mark.long
def test_a_run_grows_at_the_rate_of_the_theory():
    scenario = {
        "equations": {"u": "0.004*lap(u) + u*(1 - convolve(memory(u, 0.5, 2), tophat(1))) + 0.1*(1 - mean(u))"},
        "domain": {"interval": 3, "spacing": 0.01},
        "boundary": "periodic",
        "initial": {"u": "u_eq + 1e-8*cos(4*pi*x/3)"},
        "time": {"step": 0.02, "end": 10},
    }
    simulation = fem_rd.Simulation(scenario)
    amplitudes = [(simulation.advance_to(time), np.ptp(simulation["u"]))[1] for time in (6, 10)]
    rate = fem_rd.analyse(scenario)["habitat"]["modes"][0]["root"][0]
    assert math.log(amplitudes[1] / amplitudes[0]) / 4 == pytest.approx(rate, rel=2e-3)


@pytest.mark.long
def test_a_diagram_has_the_curve_of_the_scaling():
    found = analysed(FISHER.replace("(1)", "(R)"), {"D": 0.01, "R": 1}, {"D": (0.001, 0.1), "R": (0.5, 3)})
    (curve,) = found["diagram"]["curves"]
    D, R = np.transpose(curve["points"])
    assert curve["kind"] == "turing"
    assert pytest.approx(0.0118764951, rel=1e-7) == D / R**2
