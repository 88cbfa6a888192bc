"""Linear theory with distributed delays and with delays in transport, against closed forms and counts of roots."""

import json
import math

import mpmath
import numpy as np
import pytest
from analysed_equations import analysed, first
from scipy.optimize import brentq

import fem_rd
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import analysed_model
from fem_rd.analysis.roots import roots
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import equilibrium

UNIT = {"u": 1}


def gamma_hopf(shape):
    """The τ and ω at which iω + (1 + iωτ/n)⁻ⁿ = 0."""
    angle = math.pi / (2 * shape)
    omega = math.cos(angle) ** shape
    return shape * math.tan(angle) / omega, omega


@pytest.mark.parametrize(
    ("past", "expected"),
    [
        ("memory(u, tau, 2)", (4, 0.5)),
        ("window(u, 0, tau)", (math.pi**2 / 2, 2 / math.pi)),
        ("memory(u, tau, 2.5)", gamma_hopf(2.5)),
        pytest.param("memory(u, tau, 30)", gamma_hopf(30), marks=pytest.mark.long),
        pytest.param("memory(u, tau, 400.5)", gamma_hopf(400.5), marks=pytest.mark.long),
    ],
)
def test_logistic_growth_begins_to_cycle(past, expected):
    (threshold,) = analysed(f"u*(1 - {past})", {"tau": 1}, {"tau": (0.5, 6)})["thresholds"]
    assert (threshold["kind"], threshold["criticality"], threshold["state"]) == ("hopf", None, UNIT)
    assert (threshold["value"], threshold["omega"]) == pytest.approx(expected, rel=1e-9)


def test_the_shape_of_a_memory_can_vary_through_whole_numbers():
    (threshold,) = analysed("u*(1 - memory(u, 2.5, n))", {"n": 2}, {"n": (1, 7)})["thresholds"]
    assert threshold["value"] == pytest.approx(brentq(lambda n: gamma_hopf(n)[0] - 2.5, 2, 7), rel=1e-9)


def test_no_report_shows_the_stages_of_a_memory(tmp_path):
    keys = {"equations": {"u": "lap(u) + u*(1 - w)"}, "constraints": {"w": "memory(u^2, 1, 3) - 4*w"}}
    found = fem_rd.analyse(keys, output=tmp_path)
    state = found["equilibria"][0]
    assert state["state"] == {"u": 2, "w": 1}
    assert state["jacobian"] == [[-2]]
    expected = max(np.roots(np.polyadd(np.poly([0, -3, -3, -3]), [54])), key=lambda root: (root.real, root.imag))
    assert state["uniform_root"] == pytest.approx([expected.real, expected.imag])
    assert "memory" not in json.dumps(found.document) + found.latex
    assert r"\left(1 + \frac{\lambda}{3}\right)^{-3}" in found.latex
    assert equilibrium(fem_rd.load(keys).model) == pytest.approx([2, 4, 4, 4, 1])


def test_stages_do_not_count_in_the_distance_from_a_guess():
    keys = {"equations": {"u": "v - memory(u, 1, 5)", "v": "memory(u, 1, 5) - v"}, "equilibrium": {"u": 1, "v": 3}}
    assert equilibrium(fem_rd.load(keys).model) == pytest.approx([2] * 7)


def test_a_memory_adds_no_root_of_its_own():
    """Two species that remember one sum need one chain, and a second would decay at −0.1."""
    equations = {"u": "-u + 20*memory(u + v, 10, 1)", "v": "-v - 30*memory(u + v, 10, 1)"}
    assert first(equations, signed=["u", "v"])["uniform_root"] == pytest.approx([-0.55, math.sqrt(1.1 - 0.55**2)])


def test_nothing_fades_faster_than_a_memory_of_fractional_shape():
    found = analysed("-5*u - 0.1*memory(u, 1, 0.5)", signed=["u"])
    assert found["equilibria"][0]["uniform_root"] == [-0.5, 0]
    assert any("a memory's own weights" in note for note in found["notes"])


def test_movement_by_memory_has_lamberts_root():
    found = analysed("lap(u) + 0.5*div(u*grad(u(t - 1)))", equilibrium=UNIT, domain={"interval": "pi", "nodes": 9})
    (longest,) = (mode for mode in found["habitat"]["modes"] if mode["index"] == [1])
    assert longest["root"] == pytest.approx([-1.10265948, 1.50258021], abs=1e-8)
    for mode in found["habitat"]["modes"][1:]:
        square = mode["k"] ** 2
        exact = complex(mpmath.lambertw(-square / 2 * mpmath.exp(square)) - square)
        assert mode["root"] == pytest.approx([exact.real, exact.imag], rel=1e-8)


def test_short_waves_grow_where_memory_outweighs_diffusion():
    found = analysed("lap(u) + 1.5*div(u*grad(u(t - 2))) + u*(1 - u)")
    mode = found["equilibria"][0]["fastest"]
    assert (mode["k"], mode["root"]) == (None, pytest.approx([math.log(1.5) / 2, math.pi / 2]))
    assert any("however short" in note for note in found["notes"])


@pytest.mark.parametrize("past", ["u(t - 1)", "window(u, 1, 2)", "memory(u, 1, 2)"])
def test_movement_by_memory_alone_is_ill_posed(past):
    assert any("without bound" in note for note in analysed(f"div(u*grad({past})) + u*(1 - u)")["notes"])


@pytest.mark.long
def test_delayed_transport_has_its_thresholds():
    (short,) = analysed("lap(u) + c*div(u*grad(u(t - 1)))", {"c": 0}, {"c": (0, 2)}, equilibrium=UNIT)["thresholds"]
    assert (short["kind"], short["k"]) == ("wave", None)
    assert [short["value"], short["omega"]] == pytest.approx([1, math.pi], rel=1e-7)
    # (λ + 1 + k²)(λ + 1)² + ck² = 0 has imaginary roots where c = 2(2 + k²)²/k².
    equation = "lap(u) + c*div(u*grad(memory(u, 2, 2))) + u*(1 - u)"
    (wave,) = analysed(equation, {"c": 0}, {"c": (0, 30)})["thresholds"]
    assert [wave["value"], wave["k"] ** 2] == pytest.approx([16, 2], rel=1e-7)


@pytest.mark.long
def test_a_kernel_with_a_delay_has_its_wave_threshold():
    """λ = −0.01k² − 1 + 2K(k)·exp(−λτ) − 1.5·exp(−λτ) has a delayed gain below −1 only where K is small."""
    equation = "0.01*lap(u) - u + 2*convolve(u(t - tau), gaussian(1)) - 1.5*u(t - tau)"
    (threshold,) = analysed(equation, {"tau": 1}, {"tau": (0.5, 4)}, signed=["u"])["thresholds"]
    k = np.linspace(2, 5, 300_001)
    loss, gain = 1 + 0.01 * k**2, 1.5 - 2 * np.exp(-(k**2) / 2)
    lags = np.arccos(-loss / gain) / np.sqrt(gain**2 - loss**2)
    assert threshold["kind"] == "wave"
    assert threshold["value"] == pytest.approx(lags.min(), rel=1e-8)
    assert threshold["k"] == pytest.approx(k[lags.argmin()], abs=2e-5)


@pytest.mark.long
def test_waves_that_grow_just_before_the_uniform_mode_are_found():
    """Both thresholds lie between the same two samples of the range."""
    equation = "0.05*lap(u) - 1.3*u(t - tau) + 0.3*convolve(u(t - tau), gaussian(0.6))"
    wave, hopf = analysed(equation, {"tau": 1}, {"tau": (0.1, 8)}, signed=["u"])["thresholds"][:2]
    k = np.linspace(0, 3, 300_001)
    loss, gain = 0.05 * k**2, 1.3 - 0.3 * np.exp(-0.18 * k**2)
    assert (wave["kind"], hopf["kind"]) == ("wave", "hopf")
    assert wave["value"] == pytest.approx((np.arccos(-loss / gain) / np.sqrt(gain**2 - loss**2)).min(), rel=1e-8)
    assert hopf["value"] == pytest.approx(math.pi / 2)


def random_weight(random):
    """A formula around {}, with its factor as a function of λ and k."""
    lag, size, shape = (round(10 ** random.uniform(*ends), 2) for ends in ((-1, 1), (-0.5, 0.5), (-0.3, 1.5)))
    past, of_time = [
        (f"{{}}(t - {lag})", lambda z: np.exp(-z * lag)),
        (f"window({{}}, {lag}, {3 * lag})", lambda z: (np.exp(-z * lag) - np.exp(-3 * z * lag)) / (2 * z * lag)),
        (f"memory({{}}, {lag}, 3)", lambda z: (1 + z * lag / 3) ** -3),
        (f"memory({{}}, {lag}, {shape})", lambda z: (1 + z * lag / shape) ** -shape),
    ][random.integers(4)]
    return f"convolve({past}, tophat({size}))", lambda z, k: of_time(z) * np.sinc(k * size / np.pi)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 40))])
def test_no_root_grows_faster_than_the_leading_one(seed):
    random, names = np.random.default_rng(seed), "uvw"[: 1 + seed % 3]
    k, n = random.uniform(0.1, 3), len(names)
    present = random.normal(size=(n, n)).round(2) + np.eye(n) * 0.5
    rows = [[f"0.1*lap({own})", *map("{}*{}".format, row, names)] for own, row in zip(names, present, strict=True)]
    terms = []
    for operator, symbol in (("", 1), ("", 1), ("lap", -k * k), ("dx", 1j * k))[: 2 + seed % 5]:
        (i, j), size, (text, factor) = random.integers(n, size=2), round(random.normal(), 2), random_weight(random)
        rows[i].append(f"{size}*{operator}({text.format(names[j])})")
        terms.append((i, j, size * symbol, factor))
    keys = {"equations": dict(zip(names, map(" + ".join, rows), strict=True)), "signed": list(names)}
    linear = Equilibrium(analysed_model(fem_rd.load(keys)), np.zeros(n), 1).stability.linear
    root = roots(linear, np.array([[k]]))[0, 0]

    def determinant(at):
        matrices = (at + 0.1 * k * k)[:, None, None] * np.eye(n) - present
        for i, j, size, factor in terms:
            matrices[:, i, j] -= size * factor(at, k)
        return np.linalg.det(matrices)

    def count(left):
        """The number of roots to the right of a line, by the argument principle."""
        offsets = 1j * np.sinh(np.linspace(-9, 9, 40_000))
        phase = np.unwrap(np.angle(determinant(left + offsets) / (1 + offsets) ** n))
        return round((phase[0] - phase[-1]) / (2 * np.pi))

    assert count(max(root.real, 0) + 0.01) == 0
    assert root.real < 0.02 or (count(root.real - 0.01) > 0 and abs(determinant(np.array([root]))[0]) < 1e-8)


def test_a_delay_that_varies_is_refused_by_name():
    with pytest.raises(ScenarioError, match="has a delay that varies in time"):
        analysed("u*(1 - u(t - 1 - sin(t)/2))")
