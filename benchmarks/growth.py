"""A habitat that grows, against the same steps on one that does not."""

from timing import best_runs, score

import fem_rd

GROWTH = {"scale": "exp(t/200)"}  # to e times the width


def habitat(domain: dict[str, object], step: float | str = 0.05, **more: object) -> fem_rd.Scenario:
    """Spots of `schnakenberg`, with the usual output."""
    time = {"end": 200, "step": step}
    return fem_rd.load({"model": "schnakenberg", "domain": domain, "time": time, "output": {"report": False}} | more)


def growth() -> None:
    square, line = {"rectangle": [30, 30], "nodes": [101, 101]}, {"interval": 40, "nodes": 2001}
    targeted = {
        "a square of 10,000 nodes that grows": (square, GROWTH, {}),
        "the same along one axis": (square, {"scale": ["exp(t/200)", 1]}, {}),
        "the same with automatic steps": (square, GROWTH, {"step": "auto", "method": {"scheme": "sbdf2"}}),
        "a sphere that grows": ({"sphere": 8, "spacing": 0.35}, GROWTH, {}),
        "an interval that grows": (line, GROWTH, {"step": 0.005}),
    }
    for what, (domain, change, more) in targeted.items():
        fixed, growing = best_runs([habitat(domain, **more), habitat(domain | change, **more)], lambda run: run.cost)
        detail = f"{growing.cost:.1f} ns for a node and a step, against {fixed.cost:.1f} ns"
        score(what, detail, growing.cost / fixed.cost, most=2)
    small = {"rectangle": [20, 20], "nodes": [41, 41]}
    bent = small | {"map": ["x*(1 + t*y/4000)", "y"]}
    fixed, mapped = best_runs([habitat(small, 0.2), habitat(bent, 0.2)], lambda run: run.cost)
    print(f"| a map that stretches unevenly | {mapped.cost:.0f} ns | {mapped.cost / fixed.cost:.3g} | | |")
