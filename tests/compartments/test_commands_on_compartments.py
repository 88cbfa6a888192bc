"""What is recorded of compartments, what is refused, and the commands on them."""

import numpy as np
import pytest
from cell_models import LAYERS, LINEAR, QUIET, SATURATING, drift, run

import fem_rd


def test_statistics_probes_and_lines_are_those_of_each_compartment():
    changes = {"initial": {"c": "2 + x", "n": "-x"}, "signed": ["n"], "time.end": 0.02}
    changes |= {"output.probes": {"a": 0.55, "b": 1}, "output.lines.across": [0, 2], "output.arrival.n": -1.5}
    result = run(LAYERS, changes)
    first = {name: column[0] for name, column in result.series.items()}
    expected = {"c.mean": 2.5, "c.min": 2, "n.max": -1, "a.c": 2.55, "a.n": np.nan, "b.c": 3, "b.n": -1, "n.area": 0.5}
    assert {name: first[name] for name in expected} == pytest.approx(expected, nan_ok=True)
    x = np.linspace(0, 2, 21)
    np.testing.assert_allclose(result.lines["across"].fields["n"][0], np.where(x >= 1, -x, np.nan))
    assert np.isnan(result["n.arrival"][:10]).all() and result["n.arrival"][12] == 0
    assert result.summary["compartments"]["n"] == {"region": "edge", "measure": pytest.approx(1), "nodes": 11}


def test_the_flux_through_a_border_is_what_the_region_loses():
    series = run(LAYERS, {"output.fluxes.out": {"boundary": "core/edge", "species": "c"}, "time.step": 0.005}).series
    late = series["time"] >= 0.2
    lost = np.trapezoid(series["out"][late], series["time"][late])
    assert lost == pytest.approx(np.ptp(series["inside"][late]), rel=1e-4)


def test_a_species_is_read_and_assigned_in_its_compartment():
    simulation = fem_rd.Simulation(LAYERS, backend="numpy")
    simulation["c"] = 3 * simulation["c"]
    simulation["n"] = 1
    simulation.set(p=5)
    simulation.advance_to(20)
    np.testing.assert_allclose(simulation["c"], np.r_[[2] * 11, [np.nan] * 10])
    assert simulation.result().summary["warnings"] == []


def test_an_event_moves_a_total_from_one_compartment_to_another():
    release = {"when": "mean(m) > 1.1", "set": {"u": "u + integral(m)/2/integral(1)", "m": "m/2"}}
    result = run(LINEAR, {"events.release": release})
    assert result.summary["events"] and result.series["m.mean"].max() < 1.1 + 1e-9 and drift(result) < 1e-13


@pytest.mark.parametrize("scale", [None, "2 + t"])
@pytest.mark.parametrize("order", ["um", "mu"])
def test_a_point_is_a_unit_mass_of_each_compartment(order, scale):
    release = {"at": 0.04, "set": {"m": "m + 3*point(1, 0)", "u": "u + 5*point(1, 0)"}}
    seen = {"when": "integral(m*point(1, 0)) > 1", "set": {"m": "m + integral(point(0, 0))/integral(1)"}}
    scenario = LINEAR | {"equations": {name: "0*" + name for name in order}, "parameters": {}, "boundary": {}}
    changes = {"initial": {"u": 0, "m": 0}, "events": {"release": release, "seen": seen}, "time.end": 0.06}
    changes |= {"output.integrals.at": "m*point(1, 0)", "output.probes.rim": [1, 0], "domain.scale": scale}
    series = run(scenario, changes).series
    assert series["inside"][-1] == pytest.approx(5)
    assert series["bound"][-1] == pytest.approx(3 + 2 / (2.04 if scale else 1), rel=0.005)  # rim over area
    assert series["at"][-1] == pytest.approx(series["rim.m"][-1])


@pytest.mark.parametrize("survival", ["where(x < 1, 0.5, 2)", {"regions": {"core": 0.5, "edge": 2}}])
def test_an_event_reads_a_parameter_on_its_own_side_of_a_border(survival):
    cull = {"at": 0.02, "set": {"c": "c*s", "n": "n*s"}}
    result = run(LAYERS, {"parameters.s": survival, "initial.n": 1, "events.cull": cull, "time.end": 0.02})
    np.testing.assert_allclose(result["c"][:11], 0.5)
    np.testing.assert_allclose(result["n"][10:], 2)


def test_a_form_reads_a_membrane_only_on_its_boundary():
    import skfem

    shed = skfem.LinearForm(lambda v, w: w.m * v)
    scenario = LINEAR | {"equations": {"u": "lap(u)", "m": "lap(m)"}, "parameters": {}, "boundary": {}}
    series = run(scenario, {"forms.u": [{"form": shed, "boundary": "all"}]}).series
    assert series["inside"][-1] - series["inside"][0] == pytest.approx(series["bound"][0])
    with pytest.raises(fem_rd.ScenarioError, match="reads m where it does not live"):
        run(scenario, {"forms.u": [shed]})


def test_a_result_starts_a_run_on_another_mesh():
    earlier = run(LINEAR)
    later = fem_rd.Simulation(fem_rd.load(LINEAR, {"domain.spacing": 0.1, "initial": {"from": earlier}}))
    assert np.nanmax(later["m"]) == pytest.approx(np.nanmax(earlier["m"]), rel=0.01)
    assert np.nanmean(later["m"]) == pytest.approx(np.nanmean(earlier["m"]), rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, SATURATING | {"time.step": None}], ids=["fixed", "automatic"])
def test_a_run_resumes_bit_for_bit(changes):
    scenario = fem_rd.load(LINEAR, changes | {"output.sample": 0.1})
    fem_rd.run(fem_rd.load(scenario, {"time.end": 0.5}), "out")
    resumed, unbroken = fem_rd.run(scenario, "out", resume=True), fem_rd.run(scenario)
    assert all(np.array_equal(resumed[name], unbroken[name], equal_nan=True) for name in "um")


def test_a_steady_state_keeps_the_total_of_the_start():
    result = fem_rd.steady(fem_rd.load(LINEAR, {"method.element": "P2", "initial": {"u": 1, "m": 1}}))
    assert result.summary["stable"] and result.summary["neutral"] == 1 and result.summary["warnings"] == []
    assert [result.summary["species"][name]["mean"] for name in "um"] == pytest.approx([0.6, 1.2], rel=1e-4)


def test_each_piece_of_a_region_keeps_its_own_total():
    changes = {"domain.regions": {"core": "abs(x - 1) > 0.5", "edge": "abs(x - 1) < 0.5"}, "boundary": None}
    result = fem_rd.steady(fem_rd.load(LAYERS, changes | {"initial": {"c": "x", "n": "x"}}))
    assert result["c"][[0, -1]] == pytest.approx([0.25, 1.75]) and result.summary["neutral"] == 3


@pytest.mark.long
def test_a_branch_finds_where_a_cell_polarises():
    """The flux to the membrane is u·m² − m, and u·m = 1. Its mode cos θ is neutral at Dm = D/(D + m²)."""
    changes = {"equations": {"u": "3*lap(u)", "m": "Dm*lap(m) + u*m^2 - m"}, "boundary.all.u.flux": "m - u*m^2"}
    changes |= {"initial": {"u": "1/4", "m": "4"}, "domain.spacing": 0.1, "k": None, "signed": None}
    found = fem_rd.branch(fem_rd.load(LINEAR, changes), {"Dm": (0.3, 0.1)})
    assert found["events"][0]["value"] == pytest.approx(3 / (3 + 16), rel=0.005)


@pytest.mark.parametrize(
    ("scenario", "changes", "key", "words"),
    [
        (LINEAR, {"equations.u": "lap(u) + m"}, "equations.u", "m is named where it does not live"),
        (LINEAR, {"equations.u": "lap(u) - div(u*grad(m))"}, "equations.u", "only on the boundary 'all'"),
        (LINEAR, {"equations.u": "lap(u) + m(t - 1)"}, "equations.u", "m is named where"),
        (LINEAR, {"noise.u": "m"}, "noise.u", "m is named where"),
        (LINEAR, {"events.e": {"at": 0.5, "set": {"u": "u + m"}}}, "events.e", "m is named where"),
        (LINEAR, {"boundary.all.m.value": 1}, "boundary.all.m", "belongs in its equation"),
        (LINEAR, {"compartments.m.boundary": "rim"}, "compartments.m.boundary", "unknown boundary 'rim'"),
        (LINEAR, {"compartments.m": {"region": "core"}}, "compartments.m.region", "has no regions"),
        (LINEAR, {"compartments.m": "all"}, "compartments.m", "does not say where m lives"),
        (LINEAR, {"compartments.w.boundary": "all"}, "compartments.w", "unknown species 'w'"),
        (LINEAR, {"k": "point(1, 0)"}, "boundary.all.u", "both in a flux and in the equation"),
        (LINEAR, SATURATING | {"method.scheme": "positive"}, "method.scheme", "a reaction on a membrane"),
        (LINEAR, {"initial.m": None}, "initial.m", "compartment"),
        (LAYERS, {"equations.c": "lap(c) + n"}, "equations.c", "n is named where it does not live"),
        (LAYERS, {"boundary.left.c.flux": "n"}, "boundary.left.c", "this holds on 'left'"),
        (LAYERS, {"boundary.right.c.value": 0}, "boundary.right.c", "does not touch 'right'"),
        (LAYERS, {"boundary.edge.c": {"value": 0, "where": "x > 1.5"}}, "boundary.edge.c", "at which c lives"),
        (LAYERS, {"compartments.c.region": "cor"}, "compartments.c.region", "'core'"),
        (LAYERS, {"boundary.core/core.c.flux": 1}, "boundary.core/core.c", "no border"),
        (LAYERS, {"domain.regions.edge": "x > 1.5"}, "boundary.core/edge.c", "do not touch"),
        (LAYERS, {"domain.regions.edge": "x > 0.5"}, "boundary.core/edge.c", "overlap"),
        (LAYERS, {"output.integrals.both": "c + n"}, "output.integrals.both", "do not live together"),
        (LAYERS, {"events.e": {"when": "mean(c*n) > 1", "stop": True}}, "events.e", "do not live together"),
        (LAYERS, {"output.fluxes.f": {"boundary": "right", "species": "c"}}, "output.fluxes.f", "does not pass"),
        (LAYERS, {"boundary.periodic": "x", "p": "1 + x"}, "boundary.core/edge.c", "periodic sides too"),
        (LAYERS, {"initial.c": "point(1.7)"}, "initial.c", "outside the compartment"),
    ],
)
def test_mistakes_are_refused_with_their_place(scenario, changes, key, words):
    with pytest.raises(fem_rd.ScenarioError) as error:
        fem_rd.check(fem_rd.load(scenario, changes))
    assert error.value.place.key == key and words in str(error.value)


def test_a_scenario_adds_to_the_conditions_of_its_model():
    cell = {"domain.spacing": 1, "time.end": 1, "output": QUIET | {"integrals": {"inside": "b", "bound": "a"}}}
    held = run("wave-pinning-cell", cell | {"boundary.inside.b": {"value": 2, "where": "x < -4.9"}})
    assert held["b"][held.points[:, 0].argmin()] == 2 and held["b"].max() - held["b"].min() > 0.01
    with pytest.raises(fem_rd.ScenarioError, match="would replace the model's own"):
        fem_rd.load("wave-pinning-cell", {"boundary": "zero-flux"})
