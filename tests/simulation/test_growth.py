"""What a run on a stretched habitat records, warns of and refuses."""

import json

import meshio
import numpy as np
import pytest
from skfem import LinearForm

import fem_rd
from fem_rd.io.result import mesh_of

BASE = {
    "equations": {"u": "0.05*lap(u)"},
    "parameters": {"r": 1},
    "domain": {"interval": 1, "nodes": 21, "scale": "1 + r*t"},
    "initial": {"u": "2 + cos(pi*x)"},
    "time": {"end": 1, "step": 0.01},
    "output": {"report": False},
}
SQUARE = {"rectangle": [1, 1], "spacing": 0.25}


def scenario(**changes):
    return fem_rd.load(BASE, {key.replace("__", "."): value for key, value in changes.items()})


def fluxes(*sides):
    return {side: {"boundary": side} for side in sides}


def mapped(*positions, **changes):
    return scenario(domain__scale=None, domain__map=list(positions), **changes)


@pytest.mark.long
@pytest.mark.parametrize("method", [{}, {"space": "fd"}, {"element": "P2"}])
def test_a_constant_scale_is_the_larger_habitat(method):
    shared = {
        "equations.u": "0.05*lap(u) - dx(u/10) + dy(u)^2/20 + u*(1 + x/4 - u) + mean(u*y)/10",
        "boundary": {"right": {"u": {"flux": "y - u"}}, "top": {"u": {"value": "1 + x"}}, "left": {"u": "outflow"}},
        "initial.u": lambda x, y: 1 + x * y / 3,
        "output": {"integrals": {"moment": "x*u"}, "fluxes": fluxes("right", "top"), "arrival": {"u": 1.5}},
        "method": method,
        "time": {"end": 0.2, "step": 0.01},
    }
    stretched = fem_rd.run(fem_rd.load(BASE, shared | {"domain": SQUARE | {"scale": [2, 3]}}))
    larger = fem_rd.run(fem_rd.load(BASE, shared | {"domain": {"rectangle": [2, 3], "nodes": [5, 5]}}))
    assert stretched.points == pytest.approx(larger.points) and stretched.weights == pytest.approx(larger.weights)
    for column in larger.series:
        assert stretched.series[column] == pytest.approx(larger.series[column], rel=1e-6), column
    assert stretched.summary["species"]["u"] == pytest.approx(larger.summary["species"]["u"], rel=1e-6)
    assert stretched.summary["front"]["u"] == pytest.approx(larger.summary["front"]["u"], rel=1e-5)


def test_a_kernel_keeps_its_size_on_a_constant_scale():
    changes = {"equations__u": "lap(u)/20 + u*(1 - convolve(u, tophat(0.5)))", "domain__scale": None}
    larger = fem_rd.run(scenario(**changes, domain__interval=3))
    assert fem_rd.run(scenario(**changes | {"domain__scale": 3}))["u"] == pytest.approx(larger["u"], rel=1e-10)


@pytest.mark.long
def test_a_stretched_sphere_is_an_ellipsoid():
    changes = {"initial__u": "3 + y + x*z", "equations__u": "lap(u) + dx(u)^2/10", "time__end": 0.2}
    stretched = fem_rd.run(scenario(domain={"sphere": 1, "spacing": 0.15, "scale": [1, 2, 0.8]}, **changes))
    ellipsoid = meshio.Mesh(stretched.points, [("triangle", mesh_of(stretched).cells[0].nodes)])
    direct = fem_rd.run(scenario(domain={"mesh": ellipsoid}, **changes))
    assert stretched["u"] == pytest.approx(direct["u"], abs=1e-3)
    assert stretched.summary["measure"] == pytest.approx(direct.summary["measure"], rel=2e-3)


def test_formulas_name_the_present_position_and_probes_move_with_the_tissue():
    output = {"probes": {"tip": 1}, "integrals": {"length": "1 + 0*u", "moment": "x"}, "sample": 0.5}
    result = fem_rd.run(scenario(equations__u="x/(2 + 2*t)", initial__u="x", domain__scale="2 + 2*t", output=output))
    times = result.series["time"]
    assert result.series["tip.u"] == pytest.approx((2 + times + times**2 / 2) / (1 + times), rel=1e-4)
    assert result.series["length"] == pytest.approx(2 + 2 * times)
    assert result.series["moment"] == pytest.approx((2 + 2 * times) ** 2 / 2)


@pytest.mark.long
@pytest.mark.parametrize("positions", [["x + t", "y"], ["x*cos(t) - y*sin(t)", "x*sin(t) + y*cos(t)"]])
def test_a_rigid_motion_changes_nothing(positions):
    moved, still = (fem_rd.run(scenario(domain=SQUARE | more, time__step="auto")) for more in ({"map": positions}, {}))
    assert moved["u"] == pytest.approx(still["u"], rel=1e-3) and moved.summary["measure"] == pytest.approx(1)


def test_a_point_source_stays_a_unit_mass():
    changes = {"equations__u": "0.05*lap(u) + point(a)", "places__a": 0.3, "output__integrals": {"total": "u"}}
    assert fem_rd.run(mapped("x*(1 + t*x)", **changes)).series["total"][-1] == pytest.approx(3, rel=1e-12)


@pytest.mark.long
def test_fluxes_balance_the_total():
    sides = {"left": {"u": {"value": 3}}, "right": {"u": {"flux": "-u/4"}}}
    output = {"integrals": {"total": "u"}, "fluxes": fluxes("left", "right"), "sample": 0.002}
    series = fem_rd.run(mapped("x*(1 + t + t*x)", boundary=sides, output=output, time__step=0.002)).series
    lost = sum(np.trapezoid(series[name], series["time"]) for name in ("left", "right"))
    assert series["total"][0] - series["total"][-1] == pytest.approx(lost, rel=1e-4)


def test_a_condition_sees_the_present_habitat():
    events = {"wide": {"when": "integral(u)/mean(u) > 1.5", "stop": True}}
    assert fem_rd.run(mapped("x*(1 + t*x)", events=events)).time == pytest.approx(0.5, abs=1e-3)


def test_a_labelled_array_moves_with_the_tissue():
    xarray = pytest.importorskip("xarray")
    scenario = {
        "equations": {"u": "0*u"},
        "parameters": {"K": xarray.DataArray([1.0, 3.0], {"x": [0, 1]})},
        "domain": {"interval": 1, "nodes": 5, "scale": "2 + t"},
        "initial": {"u": "K"},
        "time": {"end": 1},
        "output": {"integrals": {"capacity": "K"}},
    }
    result = fem_rd.run(scenario)
    assert result.series["capacity"][[0, -1]] == pytest.approx([4, 6])
    assert result["u"] == pytest.approx(np.linspace(1, 3, 5) * 2 / 3)


def test_a_sudden_change_of_size_is_no_error_of_the_steps():
    scenario = {
        "equations": {"u": "lap(u)"},
        "parameters": {"L": 1},
        "domain": {"interval": 1, "nodes": 21, "scale": "L"},
        "initial": {"u": "1 + x"},
        "events": {"doubling": {"at": 1, "set": {"L": 2}}},
        "time": {"end": 2},
    }
    result = fem_rd.run(scenario)
    assert result["u"] == pytest.approx(0.75, rel=1e-3) and result.summary["warnings"] == []


def test_a_sudden_change_of_size_keeps_the_total():
    simulation = fem_rd.Simulation(scenario(events={"faster": {"at": [0.3], "set": {"r": 2}}}))
    simulation.advance_to(0.5)
    simulation.set(r=6)
    assert (simulation.points[-1, 0], simulation.weights @ simulation["u"]) == pytest.approx((4, 2))
    simulation["u"] = lambda x: x
    assert simulation["u"] == pytest.approx(simulation.points[:, 0])
    with pytest.raises(fem_rd.ScenarioError, match=r"collapses at t = 0\.5"):
        simulation.set(r=-2)
    simulation.reset(r=3)
    simulation.advance_to(0.25)
    assert simulation.weights.sum() == pytest.approx(1.75) and not simulation.result().summary["warnings"]


@pytest.mark.long
@pytest.mark.parametrize("step", [0.01, "auto"])
@pytest.mark.parametrize("domain", [{"scale": "2 + sin(t)"}, {"map": ["x*(2 + t*x)"]}], ids=["scale", "map"])
def test_a_run_resumes_bit_for_bit(domain, step, tmp_path):
    changes = {"domain": {"interval": 1, "nodes": 21} | domain, "equations__u": "lap(u)/20 + u*(3 - u)"}
    whole = scenario(**changes, time__step=step)
    with pytest.raises(ZeroDivisionError):
        fem_rd.run(whole, tmp_path / "out", observers=[(lambda time, fields: 1 / (time < 0.4), 0.1)])
    resumed, unbroken = fem_rd.run(whole, tmp_path / "out", resume=True), fem_rd.run(whole)
    assert np.array_equal(resumed["u"], unbroken["u"]) and np.array_equal(resumed.points, unbroken.points)


@pytest.mark.long
def test_output_changes_no_bit_of_automatic_steps():
    dense, sparse = (fem_rd.run(scenario(time__step="auto", output__sample=every)) for every in (0.001, 0.7))
    assert np.array_equal(dense["u"], sparse["u"])


def test_a_faint_disturbance_grows_at_its_rate_and_an_absent_species_stays_so():
    equations = {"u": "0.05*lap(u) + u/(1 + t) + 2*(u - 1)", "v": "lap(v) + u*v"}
    result = fem_rd.run(scenario(equations=equations, initial={"u": "1 + 1e-10*cos(pi*x)", "v": 0}, time__step=0.002))
    assert (result["u"][0] - result["u"][-1]) / 2e-10 == pytest.approx(np.exp(2 - 0.025 * np.pi**2), rel=2e-3)
    assert not result["v"].any()


@pytest.mark.parametrize("rate", [1, -1])
def test_the_shortest_waves_stay_damped_while_a_factor_is_kept(rate):
    """A step starts at 160 times the decay time of the shortest wave, and diffusion changes 55-fold."""
    changes = {"domain__scale": "exp(r*t)", "parameters__r": rate, "domain__nodes": 2001, "time__end": 2}
    start = "2 + cos(pi*x) + 0.1*cos(2000*pi*x)"
    result = fem_rd.run(scenario(**changes, equations__u="0.01*lap(u)", initial__u=start, time__step=0.001))
    scale = np.exp(2 * rate)
    amplitude = np.exp(-0.01 * np.pi**2 * (1 - scale**-2) / (2 * rate))
    exact = (2 + amplitude * np.cos(np.pi * result.points[:, 0] / scale)) / scale
    assert result["u"] == pytest.approx(exact, rel=2e-6)


def test_a_reset_to_another_size_reads_a_start_at_the_new_positions():
    simulation = fem_rd.Simulation(scenario(domain__scale="r", initial__u=lambda x: x))
    simulation.reset(r=3)
    assert simulation["u"] == pytest.approx(np.linspace(0, 3, 21))


def test_a_run_starts_from_the_present_habitat_of_another():
    earlier = fem_rd.run(scenario())
    later = fem_rd.Simulation(scenario(domain__scale="2 + t", initial={"from": earlier}))
    assert np.array_equal(later["u"], earlier["u"])


BREAKDOWNS = {
    "the habitat collapses at t = 0.5,": {"scale": "1 - 2*t"},
    "the habitat collapses at t = 0.4,": {"scale": "(1 - 2.5*t)^2"},
    "the habitat collapses at t = 0.6,": {"scale": "2 - sqrt(1 - t/0.6)"},
    "the mesh tangles at t = 0.5: the map collapses it or turns it over at (1)": {"map": ["x - t*x^2"]},
    "the habitat's size jumps at t = 0.7": {"scale": "where(t < 0.7, 1, 2)"},
}


@pytest.mark.parametrize("step", [0.01, pytest.param("auto", marks=pytest.mark.long)])
@pytest.mark.parametrize("words", BREAKDOWNS)
def test_a_breakdown_is_foreseen_and_stops_the_run(words, step, tmp_path):
    failing = scenario(domain={"interval": 1, "nodes": 21} | BREAKDOWNS[words], time__step=step)
    assert any(words in warning for warning in fem_rd.check(failing)["warnings"])
    with pytest.raises(fem_rd.SimulationError) as error:
        fem_rd.run(failing, tmp_path / "out")
    summary, when = json.loads((tmp_path / "out" / "summary.json").read_text()), float(words.split("= ")[1][:3])
    assert words in str(error.value) and summary["status"] == "failed" and when - 0.05 < summary["time"] < when
    assert summary["measure"] * summary["species"]["u"]["mean"] == pytest.approx(2, rel=1e-6)


@pytest.mark.long
def test_a_mesh_that_is_outgrown_is_warned_of():
    coarse = fem_rd.load("peak-doubling", {"domain.nodes": 41, "rho": 0.01, "time": {"end": 280, "step": 0.05}})
    assert any("no longer resolves the pattern: from t = " in each for each in fem_rd.check(coarse)["warnings"])


@pytest.mark.long
def test_a_pattern_that_theory_does_not_foresee_is_watched():
    equation = "lap(u)/1000 + 20*(2 + sin(3*x) - u)"
    wide = scenario(equations__u=equation, domain__scale="1 + 12*t", initial__u=2, time__step=0.001)
    (warning,) = fem_rd.run(wide).summary["warnings"]
    assert "no longer resolves the pattern: at t = " in warning and "Give the domain a spacing" in warning


def test_a_map_that_jumps_in_space_is_warned_of():
    assert "or jumps" in fem_rd.check(mapped("x + t*(x > 0.52)"))["warnings"][0]


@pytest.mark.long
def test_a_periodic_map_keeps_its_sides_periodic():
    periodic = mapped("x*(1 + t) + t*sin(2*pi*x)/10", boundary="periodic", initial__u="2 + cos(2*pi*x)")
    result = fem_rd.run(periodic)
    assert result.weights @ result["u"] == pytest.approx(2, rel=1e-12) and not result.summary["warnings"]
    with pytest.raises(fem_rd.SimulationError, match="two periodic sides along x"):
        fem_rd.run(mapped("x + t*x^2", boundary="periodic"))


MEMBRANE = {"equations__m": "lap(m)", "compartments": {"m": {"boundary": "all"}}, "initial__m": 1}
REFUSALS = {
    "collapses at t = 0": {"domain__scale": "t"},
    "tangles at t = 0": {"domain": SQUARE | {"map": ["y", "x"]}},
    "periodic sides along x": {"domain": SQUARE | {"map": ["x*(1 + y)", "y"]}, "boundary": "periodic"},
    "a form of your own": {"forms": {"u": LinearForm(lambda v, w: v)}},
    "a correlation length": {"noise": {"u": {"amplitude": 1, "length": 0.2}}},
    "is a Python function": {"parameters__K": lambda x: x, "equations__u": "K"},
    "no value can be held": {"boundary__inside__u": {"value": 1, "where": "x < 0.5"}},
    "radial coordinates": {"domain": {"interval": 1, "nodes": 9, "coordinates": "spherical", "map": ["x + x^2"]}},
    "that shears": {"domain": SQUARE | {"map": ["x + y", "y"]}, "method__space": "fd"},
    "P2 elements": {"domain": {"sphere": 1, "spacing": 1, "scale": [1, 1, 2]}, "method__element": "P2"},
    "a membrane can follow": {"domain": SQUARE | {"scale": [1, 2]}, **MEMBRANE},
    "convolve can follow": {"equations__u": "convolve(u, tophat(0.3))"},
    "a habitat that moves": {"method__scheme": "positive"},
    "stability limit of 0.000457": {"domain__scale": "exp(-2*t)", "method__space": "fd"},
    "only formulas": {"domain": {"interval": 1, "nodes": 3, "map": ["x*K"]}, "parameters__K": np.ones(3)},
}


@pytest.mark.parametrize("words", REFUSALS)
def test_what_cannot_follow_the_habitat_is_refused(words):
    with pytest.raises(fem_rd.ScenarioError, match=words):
        fem_rd.check(scenario(**REFUSALS[words]))
