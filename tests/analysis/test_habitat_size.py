"""A habitat that is stretched or grows, the sizes at which its modes grow, and habitats that have no theory."""

import math

import numpy as np
import pytest
from analysed_equations import analysed
from scipy.special import jnp_zeros

import fem_rd
from fem_rd.errors import ScenarioError

BRUSSELATOR = {"u": "lap(u) + 3 - 6*u + u^2*v", "v": "8*lap(v) + 5*u - u^2*v"}
LOW, HIGH = np.sqrt(np.sort(np.roots([8, -23, 9])))  # its band
STRETCHED = {"interval": 1, "spacing": 0.1, "scale": "L"}


def sizes(equations, span, domain=STRETCHED, **keys):
    return analysed(equations, {"L": 1}, {"L": span}, domain=domain, **keys)


def test_each_mode_of_an_interval_enters_and_leaves_the_band():
    found = sizes(BRUSSELATOR, (1, 10))
    crossings = [(n * math.pi / k, n, side) for n in range(1, 9) for k, side in ((HIGH, "above"), (LOW, "below"))]
    expected = [(pytest.approx(value, rel=1e-10), n, side) for value, n, side in sorted(crossings) if value < 10]
    assert [(t["value"], t["mode"], t["grows"]) for t in found["habitat_thresholds"]] == expected
    assert {t["kind"] for t in found["habitat_thresholds"]} == {"turing"}
    assert "mode 1 begins to grow" in repr(found)


def test_a_narrow_band_is_not_stepped_over_and_a_wide_range_says_what_it_leaves_out():
    found = sizes({"u": "lap(u) + 3 - 5.2464*u + u^2*v", "v": "8*lap(v) + 4.2464*u - u^2*v"}, (1, 500))
    edges = np.sqrt(np.roots([8, 9 - 8 * 3.2464, 9]))
    assert [t["value"] for t in found["habitat_thresholds"][:2]] == pytest.approx(sorted(np.pi / edges))
    assert any("longest modes" in note for note in found["notes"])


def test_one_side_of_a_rectangle_is_stretched():
    found = sizes(BRUSSELATOR, (1, 2.8), {"rectangle": [1, 3], "spacing": 0.5, "scale": ["L", 1]})
    expected = [([1, 0], math.pi / HIGH), ([1, 1], math.pi / math.sqrt(HIGH**2 - (math.pi / 3) ** 2))]
    assert [(t["mode"], pytest.approx(t["value"])) for t in found["habitat_thresholds"]] == expected


def test_a_disc_has_the_sizes_of_bessels_functions():
    found = sizes(BRUSSELATOR, (1, 2.2), {"disc": 1, "spacing": 0.1, "scale": "L"})["habitat_thresholds"]
    expected = np.repeat([jnp_zeros(1, 1), jnp_zeros(2, 1)], 2) / HIGH
    assert [t["value"] for t in found] == pytest.approx(expected, rel=5e-3)
    assert [t["mode"] for t in found] == [1, 2, 3, 4]


@pytest.mark.parametrize("key", [{"scale": 5}, {"map": ["2*x + 3*x^2"]}])
def test_a_stretched_habitat_has_the_modes_of_its_true_size(key):
    found = analysed(BRUSSELATOR, domain={"interval": 1, "spacing": 0.005} | key)["habitat"]
    assert (found["unstable"], found["lowest_k"]) == (1, pytest.approx(math.pi / 5, rel=1e-4))


@pytest.mark.parametrize("crowding", ["u", "mean(u)"])
def test_a_patch_with_hostile_sides_has_its_critical_size(crowding):
    found = sizes(f"2*lap(u) + 0.5*u*(1 - {crowding})", (1, 10), boundary={"all": {"u": {"value": 0}}})
    (threshold,) = found["habitat_thresholds"]
    assert (threshold["kind"], threshold["mode"], threshold["state"]) == ("persistence", 1, {"u": 0})
    assert threshold["value"] == pytest.approx(2 * math.pi)


def test_a_size_may_stand_in_the_equations_too():
    """The equilibrium is 1/(L − ½), and the first mode grows at half of that less (π/L)²."""
    (threshold,) = sizes("lap(u) + u*(1 + u/2 - integral(u))", (1, 30))["habitat_thresholds"]
    assert threshold["value"] == pytest.approx(np.roots([1, -2 * np.pi**2, np.pi**2]).max(), rel=1e-9)


def test_waves_and_cycles_are_told_apart():
    waves = sizes("lap(u) + 18*div(u*grad(memory(u, 2, 2))) + u*(1 - u)", (1, 3))["habitat_thresholds"]
    # They grow where 2(2 + k²)² < 18k², from k = 1 to 2.
    assert [(t["kind"], t["mode"], t["value"]) for t in waves] == [("wave", 1, pytest.approx(math.pi / 2))]
    (cycle,) = sizes({"u": "lap(u) + 1 - 4*u + u^2*v", "v": "lap(v) + 3*u - u^2*v"}, (1, 6))["habitat_thresholds"]
    assert (cycle["kind"], cycle["value"]) == ("hopf", pytest.approx(math.pi * math.sqrt(2)))


def test_what_does_not_vary_the_size_says_so():
    assert any("scale: L" in note for note in sizes(BRUSSELATOR, (1, 2), {"interval": "L", "spacing": 0.1})["notes"])
    found = sizes(BRUSSELATOR, (1, 2), {"disc": 1, "spacing": 0.3, "scale": ["L", 1]})
    assert "habitat_thresholds" not in found.document
    assert any("changes its shape" in note for note in found["notes"])
    with pytest.raises(ScenarioError, match="not above 0"):
        sizes(BRUSSELATOR, (0, 2))


@pytest.mark.parametrize(
    ("domain", "dilution"),
    [
        ({"interval": 1, "scale": "2*exp(0.1*t)"}, 0.1),
        ({"rectangle": [1, 1], "scale": ["2^(t/5)", 1]}, math.log(2) / 5),
        ({"sphere": 1, "scale": "exp(0.1*t)"}, 0.2),
        ({"interval": 1, "coordinates": "spherical", "scale": "exp(0.1*t)"}, 0.3),
    ],
)
def test_exponential_growth_dilutes_at_a_constant_rate(domain, dilution):
    found = analysed("lap(u) + u*(1 - u)", domain=domain | {"spacing": 0.5})
    state = found["equilibria"][0]
    assert [state["state"]["u"], -state["uniform_root"][0]] == pytest.approx([1 - dilution] * 2)
    assert not state["named"]
    assert any("dilution" in note for note in found["notes"])


def test_a_growing_run_settles_at_the_diluted_equilibrium():
    scenario = {
        "equations": {"u": "0.1*lap(u) + u*(1 - memory(u, 0.5, 2))"},
        "domain": {"interval": 1, "spacing": 0.25, "scale": "exp(0.1*t)"},
        "initial": {"u": 1},
        "time": {"step": 0.02, "end": 25},
    }
    simulation = fem_rd.Simulation(scenario)
    simulation.advance_to(25)
    assert simulation["u"] == pytest.approx(fem_rd.analyse(scenario)["equilibria"][0]["state"]["u"], rel=1e-4)


@pytest.mark.parametrize(
    ("key", "name"), [({"scale": "1 + t"}, "domain.scale"), ({"map": ["x*(1 + t*x)"]}, "domain.map")]
)
def test_other_growth_is_refused_by_name(key, name):
    with pytest.raises(ScenarioError, match=f"`{name}`"):
        analysed(BRUSSELATOR, domain={"interval": 1, "spacing": 0.1} | key)


def test_compartments_point_to_steady_and_branch():
    keys = {
        "equations": {"u": "lap(u) + 1 - u", "m": "lap(m) + u - m"},
        "domain": {"disc": 1, "spacing": 0.5},
        "compartments": {"m": {"boundary": "all"}},
        "time": {"end": 1},
    }
    with pytest.raises(ScenarioError, match=r"compartments.*`steady`.*`branch`"):
        fem_rd.analyse(keys)
    with pytest.raises(ScenarioError, match=r"compartments.*`steady`.*`branch`"):
        fem_rd.check(keys | {"initial": {"u": "u_eq", "m": 0}})
    found = fem_rd.check(keys | {"initial": {"u": 1, "m": 0}})
    assert (found["wavelength"], "compartments" in found["theory"]) == (None, True)
