"""A barrier one pixel wide blocks, or a warning says that the mesh misses it."""

import numpy as np
import pytest
from runs import plain_run
from scipy.ndimage import gaussian_filter

import fem_rd

RANDOM = np.random.default_rng(0)
COLUMN, ROW = np.meshgrid(np.arange(40), np.arange(40))
NOISE = RANDOM.lognormal(0, 0.3, (40, 40))


def line_warnings(values, spacing, formula="a", **keys):
    np.save("a.npy", values)
    domain = {"rectangle": [40, 40]} if values.ndim == 2 else {"interval": 40}
    scenario = {"equations": {"u": f"div(({formula})*grad(u))"}, "parameters": {"a": {"raster": "a.npy"} | keys}}
    simulation = fem_rd.Simulation(
        scenario | {"domain": domain | {"spacing": spacing}, "initial": {"u": 1}}, backend="numpy"
    )
    return [warning for warning in simulation.result().summary["warnings"] if "thin line" in warning]


@pytest.mark.parametrize("sample", ["linear", "nearest"])
@pytest.mark.parametrize("spacing", [4, 2, 1, 0.4])
@pytest.mark.parametrize("barrier", [COLUMN == 21, COLUMN == 16 + ROW // 4], ids=["straight", "slanting"])
def test_a_barrier_blocks_or_is_warned_of(barrier, spacing, sample):
    np.save("a.npy", 1.0 * ~barrier)
    domain, parameters = {"rectangle": [40, 40], "spacing": spacing}, {"D": {"raster": "a.npy", "sample": sample}}
    result = plain_run(
        {"u": "div(D*grad(u))"}, domain, {"u": "x < 12"}, {"end": 500, "step": 100}, parameters=parameters
    )
    blocks = abs(result["u"][result.points[:, 0] > 30]).max() < 1e-12
    is_warned = any("misses part of a thin line" in warning for warning in result.summary["warnings"])
    assert blocks or is_warned
    assert (blocks and not is_warned) == (spacing < 0.5 and sample == "nearest" and barrier[:, 21].all())


def test_a_barrier_is_found_however_it_is_coded():
    assert line_warnings(1.0 * (COLUMN == 21), 2, "1 - a")
    assert line_warnings(np.where(COLUMN == ROW, 0.01, NOISE), 2)
    assert line_warnings(np.where(COLUMN == 21, 3, RANDOM.choice([1, 2, 4], (40, 40))), 2, "a != 3", sample="nearest")
    assert line_warnings(1.0 * (np.arange(40) != 21), 2)


@pytest.mark.parametrize("spacing", [4, 1])
@pytest.mark.parametrize("sample", ["linear", "nearest"])
def test_ordinary_rasters_have_no_such_warning(spacing, sample):
    random = np.random.default_rng(1)
    smooth = gaussian_filter(random.normal(size=(200, 200)), 6)
    rasters = [
        random.uniform(size=(200, 200)),
        random.uniform(size=(12, 12)),
        random.lognormal(size=(100, 100)),
        random.integers(1, 9, (100, 100)),
        random.uniform(size=40),
        1.0 * (random.uniform(size=(100, 100)) > 0.15),
        np.exp(20 * smooth),
        np.digitize(smooth, [0]),
        2 + np.sin(COLUMN / 2),
        1.0 * (np.hypot(COLUMN - 20, ROW - 20) > 9),
        1.0 * (COLUMN > ROW),
    ]
    assert [index for index, values in enumerate(rasters) if line_warnings(values, spacing, sample=sample)] == []
