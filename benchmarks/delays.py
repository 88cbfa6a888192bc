"""Memories and windows, against the same steps with a plain delay."""

from timing import best_runs

import fem_rd


def logistic(term: str) -> fem_rd.Scenario:
    """With 50 steps to the unit of time, which is each delay's length."""
    return fem_rd.load(
        {
            "equations": {"u": f"lap(u) + {term}"},
            "domain": {"rectangle": [20, 20], "nodes": [101, 101]},
            "initial": {"u": "1 + uniform(-0.1, 0.1)"},
            "time": {"end": 4, "step": 0.02},
            "output": {"times": [0], "report": False},
        }
    )


def delays() -> None:
    terms = {
        "a gamma memory of shape 2": "u*(1 - memory(u, 1, 2))",
        "a gamma memory of shape 2.5": "u*(1 - memory(u, 1, 2.5))",
        "a window": "u*(1 - window(u, 0, 1))",
        "a delay that varies": "u*(1 - u(t - 1 - sin(t)/2))",
        "a delay in transport": "u*(1 - u) + div(u*grad(u(t - 1)))/2",
    }
    delayed, *others = best_runs(list(map(logistic, ["u*(1 - u(t - 1))", *terms.values()])), lambda run: run.cost)
    for what, run in zip(terms, others, strict=True):
        print(f"| {what} | {run.cost:.0f} ns, against {delayed.cost:.0f} ns | {run.cost / delayed.cost:.3g} | | |")
