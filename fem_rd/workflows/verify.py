"""`fem_rd.verify`: tests whether a pattern belongs to the equations, or to their discretisation."""

import os
from collections.abc import Mapping
from typing import Any

from fem_rd.config.loading import Source, load
from fem_rd.io.study_folder import publish, study_folder
from fem_rd.patterns.wording import in_words
from fem_rd.preparation.prepared import prepare
from fem_rd.workflows.run import run
from fem_rd.workflows.studies.agreement import read_tolerances
from fem_rd.workflows.studies.checks import Check
from fem_rd.workflows.studies.lyapunov import largest_exponent, require_fixed_steps
from fem_rd.workflows.studies.persistence import FADES, LASTS, PERSISTENCE, WEAKER_START
from fem_rd.workflows.studies.runner import StudyRunner, folder_name
from fem_rd.workflows.studies.variants import with_default_output
from fem_rd.workflows.studies.verification import RUN_LABELS, Verification


def verify(
    scenario: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    tolerance: float | Mapping[str, float] | None = None,
    lyapunov: bool = False,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Do the equations sustain the pattern, or is it passing, or made by noise, the mesh, the step or rounding?

    The scenario is run again with a finer mesh, a smaller step, other seeds and an unstructured mesh, and
    their statistics are compared. It is also run on beyond its end, without noise. `tolerance` is one share for all,
    or one each by name. `lyapunov` adds the largest Lyapunov exponent. With `output`, the folder gets the document
    and every run's results.
    """
    tolerances, base = read_tolerances(tolerance), prepare(with_default_output(load(scenario)))
    if lyapunov:
        require_fixed_steps(base)
    with study_folder(output, "verify", [folder_name(label) for label in RUN_LABELS], base.scenario) as folder:
        runner = StudyRunner(run, folder, progress)
        study = Verification(base, runner, tolerances)
        checks = study.checks()
        verdict, reason = _verdict(study, checks)
        document = {
            "title": base.scenario.title,
            "verdict": verdict,
            "reason": reason,
            "checks": [
                {key: getattr(check, key) for key in ("name", "passed", "detail", "advisory")} for check in checks
            ],
            "pattern": study.result.summary["pattern"],
            "fates": {name: fate.word for name, fate in study.fates.items()},
            "followed_to": study.followed_to,
            "tolerances": tolerances,
            "averaged": study.averaged,
            "runs": {
                label: {name: found.document() for name, found in species.items()}
                for label, species in study.runs.items()
            },
            "lyapunov": None,
            "warnings": study.result.summary["warnings"],
        }
        if lyapunov:
            runner.announce("Lyapunov exponent: two runs side by side")
            document["lyapunov"] = largest_exponent(base)
        return publish(folder, "verify", document)


def _verdict(study: Verification, checks: list[Check]) -> tuple[str, str]:
    """The verdict (confirmed, not-confirmed or no-pattern), and the reason for it."""
    failed = ", ".join(check.name for check in checks if check.blocks_confirmation and check.passed is False)
    missing = ", ".join(check.name for check in checks if check.blocks_confirmation and check.passed is None)
    unmade = f" These checks could not be made: {missing}." if missing else ""
    if study.invaders:
        found = f"The run gives an invasion by {' and '.join(study.invaders)}."
        if failed or missing:
            return "not-confirmed", found + f" These checks fail: {failed}." * bool(failed) + unmade
        return "confirmed", f"{found} Its arrival times hold in every check that applies."
    if not study.patterned_species:
        if failed and study.base.scenario.events:
            return "not-confirmed", f"The run ends uniform, and these checks fail: {failed}."
        if failed:
            return "not-confirmed", f"The run ends uniform, but a pattern forms in these checks: {failed}."
        return "no-pattern", f"Every species ends uniform in space.{unmade}"
    lasting = [name for name, fate in study.fates.items() if fate.word == LASTS]
    name = (lasting or study.patterned_species)[0]
    found = f"The run gives {name}: {in_words(study.result.summary['pattern'][name])}."
    if failed in (PERSISTENCE, WEAKER_START) and not missing:
        meaning = "The mesh and the step do not make it, but it is not shown to sustain itself"
        return "not-confirmed", f"{found} {meaning}. This check fails: {failed}."
    if failed:
        return "not-confirmed", f"{found} These checks fail: {failed}.{unmade}"
    if missing:
        return "not-confirmed", found + unmade
    fading = "".join(f" The pattern of {other} fades." for other, fate in study.fates.items() if fate.word == FADES)
    return "confirmed", f"{found} It passes every check that applies.{fading}"
