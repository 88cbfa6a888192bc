"""The warnings that linear theory gives a run, and its silence on sound ones."""

import numpy as np
import pytest

import fem_rd
from fem_rd.analysis.advice import advise
from fem_rd.model.equilibria import equilibrium


def advice(name, spacing, extent, step, noise=1e-3, closed=True, **parameters):
    model = fem_rd.load({"model": name, "parameters": parameters}).model
    start = equilibrium(model)[:, None] * np.random.default_rng(0).uniform(1 - noise, 1 + noise, (2, 50))
    return advise(model, spacing=spacing, extent=extent, step=step, start=start, closed=closed)


@pytest.mark.parametrize(
    ("name", "grid", "parameters"),
    [
        *(("ivlev", (1, 400, 1 / 3), {"gamma": gamma}) for gamma in (6, 8)),
        *(("ratio-dependent", (0.25, 50, 0.01), {"S": S}) for S in (1.1, 1.16, 1.2)),
        *(("holling2", (1, 700, 1 / 24), {"beta": beta}) for beta in (1, 150)),
        *(("semi-ratio", (1, 200, 0.01), {"d2": d2, "delta": d}) for d2, d in ((7, 0.6), (7, 0.2), (2, 0.15))),
        ("holling3-delay", (0.5, 100, 0.05), {}),
    ],
)
def test_the_papers_grids_pass(name, grid, parameters):
    assert advice(name, *grid, **parameters).warnings == ()


@pytest.mark.parametrize(
    ("name", "grid", "parameters", "words"),
    [
        ("ratio-dependent", (2, 50, 0.01), {"S": 1.2}, "wavelength of 4.18"),
        ("holling2", (1, 100, 1), {}, "period of 10.6"),
        ("ratio-dependent", (0.25, 50, 0.01), {"S": 0.9}, "no pattern"),
        ("ratio-dependent", (0.05, 1, 0.01), {}, "too small"),
    ],
)
def test_each_warning(name, grid, parameters, words):
    (warning,) = advice(name, *grid, **parameters).warnings
    assert words in warning


def test_a_stable_state_may_be_driven_to_a_pattern():
    assert not advice("ratio-dependent", 0.25, 50, 0.01, S=0.97, noise=0.9).warnings
    assert not advice("ratio-dependent", 0.25, 50, 0.01, S=0.9, closed=False).warnings


@pytest.mark.parametrize(
    "equations",
    [
        {"u": "lap(u)"},
        {"u": "lap(u)", "v": "2*lap(v)"},
        {"u": "lap(u) - u"},
        {"u": "lap(u^2) - dx(u)"},
        {"u": "lap(u) + exp(u)"},
        {"u": "div((1 + x)*grad(u)) + u*(1 - u)"},
        {"u": "lap(u) - abs(u - 1)"},
        {"u": "1 - u"},
    ],
)
def test_plain_models_get_a_note_and_no_warning(equations):
    model = fem_rd.load({"equations": equations}).model
    start = np.tile(1.5 + 0.01 * np.cos(np.arange(11)), (len(equations), 1))
    found = advise(model, spacing=0.1, extent=1, step=None, start=start, closed=True)
    assert found.note.endswith(".")
    assert (found.warnings, found.wavelength) == ((), None)


def checked(equation, domain=None, start="1 + 1e-3*uniform(-1, 1)"):
    domain = {"interval": 20, "spacing": 0.05} | (domain or {})
    keys = {"equations": {"u": equation}, "domain": domain, "initial": {"u": start}, "time": {"end": 1, "step": 0.01}}
    return fem_rd.check(keys)


def test_a_kernel_sets_the_expected_wavelength():
    found = checked("lap(u) - 2*div(u*grad(convolve(u, exponential(1))))")  # λ = 2k²/(1 + k²) − k²
    assert (found["wavelength"], found["warnings"]) == (pytest.approx(2 * np.pi / (2**0.5 - 1) ** 0.5, rel=0.01), [])


def test_a_memory_sets_the_expected_period_and_shows_no_stage():
    found = checked("lap(u) + u*(1 - memory(u, 5, 2))")
    assert found["theory"].startswith("The regime at (u = 1) is hopf")
    assert found["period"] == pytest.approx(2 * np.pi / np.roots([6.25, 5, 1, 1]).imag.max())


def test_memory_that_outweighs_diffusion_is_warned_of():
    assert any("however short" in warning for warning in checked("lap(u) + 2*div(u*grad(u(t - 1)))")["warnings"])
    assert checked("lap(u) + 0.9*div(u*grad(u(t - 1)))")["warnings"] == []


@pytest.mark.parametrize(("scale", "is_warned"), [(0.1, True), (1, False), ("0.1*exp(t)", False)])
def test_a_habitat_is_too_small_only_if_it_stays_so(scale, is_warned):
    found = checked("lap(u) + u*(1 + u - 2*mean(u))", {"scale": scale})  # waves grow up to k = 1
    assert any("too small" in warning for warning in found["warnings"]) == is_warned
