"""Steady states and branches with non-local terms, whose Jacobian is stored whole only on a small mesh."""

import numpy as np
import pytest
from runs import quiet_run
from scipy import linalg, sparse

import fem_rd
from fem_rd.fem.coupled_matrix import CoupledMatrix

FISHER = {
    "equations": {"u": "D*lap(u) + u*(1 - convolve(u, tophat(R)))"},
    "parameters": {"D": 0.0118764951, "R": 1},
    "initial": {"u": 1},
    "boundary": "periodic",
}
LINE, PLANE = 2 * np.pi / 4.0781497, 2 * np.pi / 4.7790085  # the critical wavelengths
UNEVEN = {
    "equations": {"u": "0.1*lap(u) + u*(2 + cos(x) - convolve(u*v, tophat(1)))", "v": "lap(v) + mean(u) - v"},
    "domain": {"rectangle": [3, 2], "nodes": [25, 17]},
    "initial": {"u": 1, "v": 1},
}


def events(scenario, vary, **options):
    found = fem_rd.branch(scenario, vary, step=0.25, **options)
    assert found["warnings"] == []
    return [(event["kind"], event["value"]) for event in found["events"]]


def test_a_coupled_matrix_acts_as_the_stored_one():
    problem = fem_rd.Simulation(UNEVEN).problem
    (matrix,) = problem.jacobians(0.0, problem.initial, ()).values()
    whole, vector = problem.jacobian(0.0, problem.initial), np.random.default_rng(0).uniform(size=matrix.shape[0])
    assert isinstance(matrix, CoupledMatrix) and sparse.issparse(whole)
    for change in (
        lambda m: m.T,
        lambda m: (problem.mass - 2 * m) / 3,
        lambda m: problem.mass @ m[::-1] @ problem.mass,
    ):
        np.testing.assert_allclose(change(matrix) @ vector, change(whole) @ vector, atol=1e-13)
    assert np.all(vector @ abs(matrix) >= (1 - 1e-13) * vector @ abs(whole))


@pytest.mark.parametrize("nodes", [33, pytest.param(513, marks=pytest.mark.long)])
def test_the_turing_point_on_a_line_is_found_by_the_kernels_size(nodes):
    found = events(FISHER | {"domain": {"interval": LINE, "nodes": nodes}}, {"R": (0.9, 1.1)})
    assert found == [("branch", pytest.approx(1, rel=1e-4))]


@pytest.mark.long
def test_a_branch_warns_where_its_kernel_becomes_too_narrow():
    (warning,) = fem_rd.branch(FISHER | {"domain": {"interval": 2, "nodes": 11}}, {"R": (0.5, 0.1)}, step=0.25)[
        "warnings"
    ]
    assert "too narrow for the mesh" in warning


@pytest.mark.long
def test_the_turing_point_on_a_plane():
    found = events(FISHER | {"domain": {"rectangle": [PLANE, PLANE], "nodes": [33, 33]}}, {"D": (0.006, 0.005)})
    assert found == [("branch", pytest.approx(0.00539980675, rel=1e-4))]


@pytest.mark.long
def test_a_steady_state_is_where_a_run_stops_and_the_dense_matrix_is_stable():
    result, problem = quiet_run(**UNEVEN, time={"end": 500, "steady": True}), fem_rd.Simulation(UNEVEN).problem
    state = fem_rd.steady(UNEVEN | {"initial": {"u": 1.1 * result["u"], "v": 1}})
    assert result.time < 500
    np.testing.assert_allclose(result["u"], state["u"], rtol=1e-6)
    rates = linalg.eigvals(
        problem.jacobian(0, np.r_[state["u"], state["v"]]).toarray() / problem.mass.diagonal()[:, None]
    )
    assert state.summary["stable"] and rates.real.max() < 0


@pytest.mark.long
def test_a_run_does_not_stop_at_an_unstable_state():
    given = FISHER | {"parameters": {"D": 0.01, "R": 1}, "domain": {"interval": LINE, "nodes": 401}}
    assert quiet_run(**given, time={"end": 3, "steady": True}).time == 3


@pytest.mark.long
def test_a_mean_on_a_large_mesh():
    """The population persists where a + q > 0, for the greatest eigenvalue q of ∇² + cos x, and its mean is a + q."""
    from scipy.special import mathieu_a

    given = {"equations": {"u": "lap(u) + u*(a + cos(x) - mean(u))"}, "parameters": {"a": 1}, "initial": {"u": 1}}
    state = fem_rd.steady(given | {"domain": {"rectangle": ["pi", 3], "nodes": [100, 100]}})
    assert state.summary["stable"]
    assert state.weights @ state["u"] / (3 * np.pi) == pytest.approx(1 - mathieu_a(0, 2) / 4, rel=1e-4)


@pytest.mark.long
def test_a_delay_within_a_kernel_has_hutchinsons_hopf_point():
    given = {"equations": {"u": "lap(u) + u*(1 - convolve(u(t - tau), gaussian(0.5)))"}, "parameters": {"tau": 1}}
    given |= {"domain": {"rectangle": [2, 1.5], "nodes": [21, 17]}, "initial": {"u": 1}}
    assert events(given, {"tau": (1.4, 1.7)}) == [("hopf", pytest.approx(np.pi / 2))]


def test_a_jacobian_too_large_to_store_is_refused_with_its_size(monkeypatch):
    problem = fem_rd.Simulation(UNEVEN).problem
    monkeypatch.setattr("fem_rd.machine.memory", lambda: 5e6)
    with pytest.raises(fem_rd.ScenarioError, match="entries of this non-local Jacobian need about"):
        problem.jacobian(0, problem.initial)
