import numpy as np
import pytest

from fem_rd import ScenarioError
from fem_rd.mesh.simplices import Simplices
from fem_rd.patterns.patches import _share_above_zero
from fem_rd.patterns.spectra import plane_spectrum, radial_spectrum


@pytest.mark.parametrize("mesh", ["grid", "unstructured", "disc", "P2"])
def test_two_waves_share_the_power_by_their_squares(meshes, mesh):
    x, y = meshes(mesh).points.T
    k, power = radial_spectrum(meshes(mesh), 7 + np.cos(0.6 * x + 0.3 * y) + 2 * np.sin(2 * y))
    assert power.sum() == pytest.approx(1)
    assert power[abs(k - 2) < 0.5].sum() == pytest.approx(0.8, abs=0.04)  # an edge leaks a little


@pytest.mark.parametrize("mesh", ["grid", "unstructured", "disc"])
def test_the_plane_spectrum_peaks_at_the_wave_vector(meshes, mesh):
    x, y = meshes(mesh).points.T
    kx, ky, power = plane_spectrum(meshes(mesh), np.cos(1.5 * x - 0.6 * y))
    row, column = np.unravel_index(np.argmax(power * (kx > 0)), power.shape)
    assert (kx[column], ky[row]) == pytest.approx((1.5, -0.6), abs=0.08)


def test_a_periodic_wave_has_one_wavenumber(meshes):
    values = np.sin(2 * np.pi * 5 * (np.arange(401) % 400) / 400)
    k, power = radial_spectrum(meshes("interval"), values)
    assert (k[power.argmax()], power.max()) == pytest.approx((np.pi / 10, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mesh", ["grid", "disc", "sphere", "two nodes"])
def test_a_constant_has_no_power(meshes, mesh):
    assert not radial_spectrum(meshes(mesh), np.full(len(meshes(mesh).points), 0.1))[1].any()


def test_a_surface_has_no_plane_spectrum(meshes):
    with pytest.raises(ScenarioError, match="flat"):
        plane_spectrum(meshes("sphere"), meshes("sphere").points[:, 0])


@pytest.mark.parametrize(("mesh", "size"), [("quads", 2000), ("P2", 2000), ("Q2", 2000), ("one cell", 1)])
def test_simplices_fill_the_domain(meshes, mesh, size):
    assert Simplices.of(meshes(mesh)).sizes.sum() == pytest.approx(size)


@pytest.mark.parametrize("knots", [(-1, 3), (-1, -1, 2), (-2, 1, 3), (-2, -1, 1, 4), (-1, 2, 2, 2)])
def test_the_positive_share_of_a_simplex_matches_sampling(knots):
    values = np.random.default_rng(0).dirichlet(np.ones(len(knots)), 400_000) @ knots
    share, density = _share_above_zero(np.array(knots, dtype=float)[:, None])
    assert share[0] == pytest.approx(np.mean(values > 0), abs=0.005)
    assert density[0] == pytest.approx(np.mean(abs(values) < 0.05) / 0.1, rel=0.05)


@pytest.mark.parametrize("mesh", ["unstructured", "disc", "P2"])
def test_an_irregular_mesh_adds_no_short_waves(meshes, mesh):
    x, y = meshes(mesh).points.T
    k, power = radial_spectrum(meshes(mesh), np.exp(-((x - 12) ** 2 + (y - 12) ** 2) / 18) * np.cos(x))
    assert power[k > 2.5].sum() < 1e-3
