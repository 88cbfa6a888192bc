"""Stored folders of result format 2 open, and go on as unbroken runs do."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fem_rd

STORED = Path(__file__).parents[1] / "stored"


def totals(result, species):
    frames = range(len(result.times))
    return [sum(np.nansum(result.weights_of(name, i) * result.frame(i)[name]) for name in species) for i in frames]


@pytest.mark.parametrize(
    ("folder", "species", "total", "width"),
    [("compartments-format-2", "mc", 8, 2), ("growth-format-2", "u", 4, 4), ("growing-cell-format-2", "mc", 8, 4)],
)
def test_a_stored_folder_opens_and_resumes(folder, species, total, width):
    shutil.copytree(STORED / folder, "old")
    old = fem_rd.open("old")
    assert (old.summary["format"], old.points_at(0)[:, 0].max(), old.points[:, 0].max()) == (2, 2, width)
    assert totals(old, species) == pytest.approx([total] * 3, rel=1e-12)
    longer = fem_rd.load("old", {"time.end": 2})
    fresh, resumed = fem_rd.run(longer), fem_rd.run(longer, "old", resume=True)
    assert totals(resumed, species) == pytest.approx([total] * 5, rel=1e-12)
    assert resumed.summary["pattern"].keys() == fresh.summary["pattern"].keys()
    for name in species:
        np.testing.assert_allclose(resumed[name], fresh[name], rtol=1e-9)
