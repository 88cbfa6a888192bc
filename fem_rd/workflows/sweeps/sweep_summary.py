"""The content of sweep.json, and the few lines that the command prints."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fem_rd.scenario import Scenario
from fem_rd.workflows.studies.variants import is_stochastic
from fem_rd.workflows.sweeps.run_files import FAILED, FINISHED, LOST, RunOutcome, further_columns
from fem_rd.workflows.sweeps.sweep_folder import StoredRuns
from fem_rd.workflows.sweeps.sweep_plan import SweepPlan


def sweep_document(scenario: Scenario, plan: SweepPlan, stored: StoredRuns, made: int) -> dict[str, Any]:
    """The document of the runs that were asked for, of which `made` are new. The folder may hold others."""
    outcomes = [stored.outcomes[run.name] for run in plan.runs]
    counts, further = Counter(outcome.status for outcome in outcomes), further_columns(outcomes)
    return {
        "status": "interrupted" if counts[LOST] else FINISHED if counts[FINISHED] else FAILED,
        "title": scenario.title,
        "vary": {axis.name: list(axis.labels) for axis in plan.axes},
        "species": plan.species,
        "runs": {status: counts[status] for status in (FINISHED, FAILED, LOST)} | {"made": made},
        "warnings": list(_warnings(plan, outcomes)),
        "rows": [
            outcome.row(run.name, plan.labels(run.position), plan.species, further)
            for run, outcome in zip(plan.runs, outcomes, strict=True)
        ],
    }


def _warnings(plan: SweepPlan, outcomes: Sequence[RunOutcome]) -> Iterator[str]:
    for status in (FAILED, LOST):
        if reasons := [outcome.reason for outcome in outcomes if outcome.status == status]:
            count = "Every run" if len(reasons) == len(outcomes) else f"{len(reasons):,} of {len(outcomes):,} runs"
            verb = "failed" if status == FAILED else "met a fault of the cluster, which the same command tries again"
            yield f"{count} {verb}. The first: {reasons[0]}"
    if duplicates := len(plan.runs) - len({run.name for run in plan.runs}):
        share = f"{duplicates:,} of {len(plan.runs):,} combinations"
        yield f"Some values mean the same, so sweep.csv has no row of its own for {share}."
    if len(plan.axes[-1].values) > 1 and plan.sample and not is_stochastic(plan.sample.scenario):
        yield "Nothing in the scenario is random, so every seed gives the same run."
    if len(versions := {outcome.version for outcome in outcomes} - {""}) > 1:
        yield f"The runs were made by several releases of fem-rd: {', '.join(sorted(versions))}."


def count_statuses(statuses: Iterable[str]) -> str:
    """A sentence such as "6 runs: 5 finished, 1 failed"."""
    counts = Counter(statuses)
    parts = ", ".join(f"{counts[status]:,} {status}" for status in (FINISHED, FAILED, LOST) if counts[status])
    return f"{counts.total():,} run{'s' * (counts.total() != 1)}: {parts}."


def describe(document: dict[str, Any]) -> str:
    """A summary to print: how many runs finished, and the kinds of pattern of each species."""
    rows, made = document["rows"], document["runs"]["made"]
    lines = [count_statuses(row["status"] for row in rows) + f" Made now: {made:,}." * (made < len(rows))]
    width = max(map(len, document["species"]))
    for name in document["species"]:
        if kinds := Counter(filter(None, (row[f"{name}.kind"] for row in rows))):
            lines.append(f"  {name:<{width}}  {', '.join(f'{count:,} {kind}' for kind, count in kinds.most_common())}")
    if warned := sum(bool(row["warnings"]) for row in rows):
        lines.append(f"Runs with warnings, which are in their rows: {warned:,}.")
    return "\n".join(lines)
