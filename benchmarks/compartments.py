"""A bulk with a membrane, against the same bulk alone."""

from timing import best_runs, score

import fem_rd

EXCHANGES = {"wave-pinning": "(0.067 + m^2/(1 + m^2))*u - m", "linear exchange": "2*u - m"}
DOMAINS = {
    "a disc of 50,000 nodes": ({"disc": 5, "spacing": 0.0425}, 1000),
    "a disc of 4,000 nodes": ({"disc": 5, "spacing": 0.15}, 10000),
    "a ball of 12,000 nodes": ({"ball": 5, "spacing": 0.4}, 500),
    "a ball of 40,000 nodes": ({"ball": 5, "spacing": 0.265}, 200),
}


def compartments() -> None:
    for name, (domain, steps) in DOMAINS.items():
        bulk = {
            "equations": {"u": "lap(u) + u*(2 - u)/100"},
            "domain": domain,
            "initial": {"u": "2 + x/10"},
            "time": {"step": 0.01, "steps": steps},
            "output": {"times": [0], "sample": 1e9, "report": False},
        }
        cells = [
            {
                "equations.m": f"0.1*lap(m) + {exchange}",
                "compartments.m.boundary": "all",
                "boundary.all.u.flux": f"-({exchange})",
                "initial.m": "1 + x/10",
            }
            for exchange in EXCHANGES.values()
        ]
        scenarios = [fem_rd.load(bulk, changes) for changes in ({}, *cells)]
        alone, *others = best_runs(scenarios, key=lambda run: run.cost, turns=3)
        for kind, run in zip(EXCHANGES, others, strict=True):
            detail = f"{run.cost:.3g} ns and {alone.cost:.3g} ns"
            score(f"a membrane with {kind} on {name}, over its bulk", detail, run.cost / alone.cost, most=1.5)
