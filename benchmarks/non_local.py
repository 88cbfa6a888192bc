"""Steps with a convolution against plain ones, and the memory that a convolution needs on a lake."""

import tempfile

from timing import Run, best_runs, command, measured, score

import fem_rd

SIDE = 40.0
KERNELS = "tophat(0.25)", "tophat(2)", "tophat(39)", "gaussian(1)", "exponential(3)"


def fisher(crowding: str, side: int, boundary: str) -> fem_rd.Scenario:
    return fem_rd.load(
        {
            "equations": {"u": f"0.01*lap(u) + u*(1 - {crowding})"},
            "domain": {"rectangle": [SIDE, SIDE], "nodes": [side, side]},
            "boundary": boundary,
            "initial": {"u": "1 + uniform(-0.1, 0.1)"},
            "method": {"scheme": "sbdf2"},
            "time": {"step": 0.01, "steps": 300},
            "output": {"times": [], "sample": 1e9, "report": False},
        }
    )


def step_cost(run: Run) -> float:
    """In milliseconds."""
    return 1e3 * run.summary["seconds"]["stepping"] / run.summary["steps"]


def non_local() -> None:
    for boundary in ("zero-flux", "periodic"):
        for kernel in KERNELS:
            crowding = f"convolve(u, {kernel})"
            scenarios = [fisher("u", 400, boundary), fisher(crowding, 400, boundary), fisher(crowding, 127, boundary)]
            plain, large, small = map(step_cost, best_runs(scenarios, step_cost))
            what = f"a step with {kernel}, 400², {boundary}"
            score(f"{what}, against a plain one", f"{large:.2g} ms and {plain:.2g} ms", large / plain, most=5)
            score(f"{what}, against 127²", f"{large:.2g} ms and {small:.2g} ms", large / small, most=15)


def non_local_memory() -> None:
    for kernel in ("tophat(0.3)", "tophat(3)", "tophat(100)", "exponential(1)"):
        changes = {"equations": f'{{u: "lap(u) + u*(1 - convolve(u, {kernel}))"}}', "parameters": "null"}
        changes |= {"domain.spacing": "0.2", "time.end": "2"}
        with tempfile.TemporaryDirectory() as folder:
            options = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
            seconds, peak = measured(command("run", "lake", "-o", f"{folder}/run", *options))
            nodes = len(fem_rd.open(f"{folder}/run").points)
        score(f"GB for {kernel} on a lake of {nodes:,} nodes", f"{seconds:.0f} s in all", peak, most=2)
