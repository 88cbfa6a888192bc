"""The weighted means that convolve stands for, against closed forms and plain sums."""

import numpy as np
import pytest
from runs import observed_order
from scipy import integrate, special

import fem_rd
from fem_rd.fem.kernel_weights import Axis, kernel_table
from fem_rd.fem.lattice_sums import summed_directly
from fem_rd.model.non_local import kernel_transform

KERNELS = "tophat", "gaussian", "exponential"


def convolution(kernel, domain, boundary="zero-flux", **method):
    """The map, and the coordinates of its unknowns."""
    scenario = {"equations": {"u": f"convolve(u, {kernel})"}, "domain": domain, "initial": {"u": 1}}
    problem = fem_rd.Simulation(scenario | {"boundary": boundary, "method": method}, backend="numpy").problem
    (part,) = problem.non_local.parts.values()
    return part.mean, part.space.points[part.space.node_of].T


def wave_factor(kind, z, dimension):
    if kind == "tophat":
        return [np.sin(z) / z, 2 * special.j1(z) / z, 3 * (np.sin(z) - z * np.cos(z)) / z**3][dimension - 1]
    return np.exp(-z * z / 2) if kind == "gaussian" else (1 + z * z) ** (-(dimension + 1) / 2)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "size"), [("tophat", 0.2137), ("tophat", 1.31), ("exponential", 0.17), ("exponential", 3)]
)
def test_a_wave_is_damped_by_the_kernels_transform_at_order_two(kind, size, dimension):
    errors, factor = [], wave_factor(kind, 2 * np.pi * size, dimension)
    for cells in (8, 16, 32) if dimension == 3 else (16, 32, 64):
        axes = (Axis(cells, 1 / cells, True),) * dimension
        table, offsets = kernel_table(kind, size, axes), np.minimum(np.arange(cells), cells - np.arange(cells))
        weights = np.pad(table, [(0, cells)] * dimension)[np.ix_(*[offsets] * dimension)]
        errors.append(abs(np.sum(weights * np.cos(2 * np.pi * np.arange(cells) / cells)) / weights.sum() - factor))
        np.testing.assert_allclose(table, table.T, atol=1e-5 if dimension == 3 else 1e-9)
    assert observed_order(errors) > 1.8 and errors[-1] < 0.003
    assert kernel_transform(kind, size, np.array(2 * np.pi), dimension) == pytest.approx(factor)


@pytest.mark.long
@pytest.mark.parametrize("method", ["transform", "sum"])
@pytest.mark.parametrize("boundary", ["zero-flux", "periodic", {"periodic": "y"}])
@pytest.mark.parametrize(
    ("kind", "size"), [("gaussian", 0.1), ("gaussian", 2), ("exponential", 0.07), ("exponential", 0.4)]
)
def test_a_smooth_kernel_is_the_plain_sum_over_all_images(kind, size, boundary, method):
    domain = {"rectangle": [1, 0.8], "nodes": [30, 9]}
    mean, (x, y) = convolution(f"{kind}({size})", domain, boundary, convolution=method, space="fd")
    f, some = np.random.default_rng(0).uniform(size=len(x)), slice(None, None, 37)
    across, along = np.arange(-20, 21) * (boundary == "periodic"), 0.8 * np.arange(-25, 26) * (boundary != "zero-flux")
    dx, dy = (x[some, None] - x)[..., None, None], (y[some, None] - y)[..., None, None]
    r = np.hypot(dx + np.unique(across)[:, None], dy + np.unique(along)) / size
    weights = np.exp(-r * r / 2 if kind == "gaussian" else -r).sum(axis=(2, 3)) * mean.space.unknown_weights
    np.testing.assert_allclose(mean(f)[some], weights @ f / weights.sum(axis=1), rtol=1e-11)


@pytest.mark.parametrize("method", ["transform", "sum"])
@pytest.mark.parametrize("radius", [0.003, 0.2137, 0.8, 5])
def test_a_top_hat_on_an_interval_is_the_exact_mean_of_the_interpolant(radius, method):
    mean, (x,) = convolution(f"tophat({radius})", {"interval": 1, "nodes": 21}, convolution=method)
    f, expected = np.exp(2 * x), []
    for low, high in zip(np.maximum(x - radius, 0), np.minimum(x + radius, 1), strict=True):
        at = np.unique(np.clip([*x, low, high], low, high))
        expected.append(integrate.trapezoid(np.interp(at, x, f), at) / (high - low))
    np.testing.assert_allclose(mean(f), expected, rtol=1e-13)


MESHES = [
    ({"interval": 1, "nodes": 12}, "zero-flux", {}),
    ({"interval": 1, "nodes": 12}, "periodic", {"element": "P2"}),
    ({"rectangle": [1, 1], "nodes": [9, 12]}, {"periodic": "x"}, {}),
    ({"box": [1, 1, 1], "nodes": [5, 6, 7]}, {"periodic": ["x", "z"]}, {}),
    ({"disc": 0.6, "spacing": 0.15}, "zero-flux", {}),
    ({"sphere": 0.5, "spacing": 0.25}, "zero-flux", {}),
]


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize(("domain", "boundary", "method"), MESHES)
def test_all_ways_of_summing_agree_and_keep_a_constant(kind, domain, boundary, method):
    transform, exact = (
        convolution(f"{kind}(0.53)", domain, boundary, convolution=way, **method)[0] for way in ("transform", "sum")
    )
    f, g = np.random.default_rng(0).uniform(size=(2, exact.space.size))
    assert (transform.is_exact, exact.is_exact) == (False, True)
    lattice = exact.lattice
    masses = (lattice.scatter @ f).reshape(lattice.shape)
    by_terms = summed_directly(masses, exact._table, lattice.axes, is_product=kind == "gaussian")
    np.testing.assert_allclose(by_terms.ravel(), transform._on_lattice(masses), atol=1e-13 * by_terms.max())
    for mean in (transform, exact):
        np.testing.assert_allclose(mean(f), exact.matrix @ f, rtol=1e-12)
        np.testing.assert_allclose(mean.transposed(g), g @ exact.matrix, rtol=1e-11)
        assert set(mean(np.full(len(f), 0.1))) == {0.1}


def disc_error(kind, spacing, **method):
    """Of x² + y², in the middle of a disc, where the kernel adds its variance."""
    size = {"tophat": 0.4137, "gaussian": 0.08}[kind]
    mean, (x, y) = convolution(f"{kind}({size})", {"disc": 1, "spacing": spacing}, **method)
    inner, variance = np.hypot(x, y) < 0.4, size**2 * {"tophat": 0.5, "gaussian": 2}[kind]
    return abs(mean(x * x + y * y) - (x * x + y * y + variance))[inner].max()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["tophat", "gaussian"])
def test_order_two_on_an_unstructured_mesh(kind):
    errors = [disc_error(kind, spacing, convolution="transform") for spacing in (0.1, 0.05, 0.025)]
    assert observed_order(errors) == pytest.approx(2, abs=0.15) and errors[-1] < 0.025**2


@pytest.mark.long
def test_on_a_sphere_distance_is_the_chord():
    """The cap within the chord R has the height R²/2, so its mean z is that of its centre times 1 − R²/4."""
    errors = []
    for spacing in (0.3, 0.15, 0.075):
        mean, (_, _, z) = convolution("tophat(0.9)", {"sphere": 1, "spacing": spacing}, convolution="transform")
        errors.append(abs(mean(z) - z * (1 - 0.9**2 / 4)).max())
    assert observed_order(errors) > 1.7 and errors[-1] < 0.003


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize("domain", [{"rectangle": [60, 3], "spacing": 0.1}, {"disc": 6, "spacing": 0.2}])
def test_a_transform_neither_seeds_an_empty_region_nor_gives_a_negative(kind, domain):
    size = {"tophat": 1, "gaussian": 0.4, "exponential": 0.1}[kind]
    mean, points = convolution(f"{kind}({size})", domain, convolution="transform")
    distance = np.linalg.norm(points.T - points[:, 0], axis=1)
    for f in (1.0 * (distance == 0), np.maximum(1 - distance, 0)):
        found = mean(f)
        assert found.min() == 0 and not found[distance > 5.5].any() and found[0] > 0


def test_the_exact_sum_keeps_a_tail_of_any_depth():
    mean, (x,) = convolution("gaussian(0.5)", {"interval": 500, "spacing": 0.1}, convolution="sum")
    inner = slice(100, -100)
    np.testing.assert_allclose(mean(np.exp(-x))[inner], np.exp(0.5**2 / 2 - x)[inner], rtol=1e-11)
