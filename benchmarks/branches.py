"""How long a branch of patterns takes."""

import json
import sys
import tempfile
from pathlib import Path

from timing import command, measured, score

HEXAGONS = ("domain.rectangle=[8*pi/k, 12*pi/(sqrt(3)*k)]", "domain.nodes=[109, 92]")


def branches() -> None:
    """Hexagons from S = 1 down round their fold: the whole command, with stability, events, states and diagram."""
    with tempfile.TemporaryDirectory() as folder:
        settings = (word for setting in HEXAGONS for word in ("--set", setting))
        plan = ("--vary", "S=1:0.96", "--step", 0.011, "--points", 100, "-o", folder)
        seconds, peak = measured(command("branch", "ratio-dependent-hexagons", *plan, *settings))
        found = json.loads((Path(folder) / "branch.json").read_bytes())
    points, kinds = found["points"], [event["kind"] for event in found["events"]]
    is_known = all(point["unstable"] is not None and point["species"]["N"]["std"] > 0.001 for point in points)
    if not (is_known and "fold" in kinds and len(points) >= 100):
        sys.exit("the branch is not one of hexagons round their fold")
    detail = f"{len(points)} points and {len(kinds)} events, {found['unknowns']:,} unknowns, {peak:.2g} GB"
    score("a branch with its stability, seconds", detail, seconds, most=120)
