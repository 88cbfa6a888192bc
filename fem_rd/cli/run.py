"""`fem-rd run`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import fem_rd
from fem_rd.cli.options import (
    AsJson,
    OutputFolder,
    ScenarioName,
    Settings,
    load_scenario,
    print_json,
    print_rows,
)
from fem_rd.errors import SimulationError


def run(
    scenario: ScenarioName,
    settings: Settings = None,
    output: OutputFolder = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the folder's results.")] = False,
    as_json: AsJson = False,
) -> None:
    """Simulate, and write a result folder (by default results/NAME)."""
    from fem_rd.io.file_names import read_summary

    loaded = load_scenario(scenario, settings)
    scenario_folder = Path(loaded.document.place.file).parent
    # A stored scenario is resumed where it lies.
    folder = output or (scenario_folder if resume and read_summary(scenario_folder) else Path("results") / loaded.name)
    try:
        summary = fem_rd.run(loaded, folder, resume=resume, overwrite=overwrite, progress=True).summary
    except SimulationError as error:
        if as_json and error.summary:
            print_json(error.summary)
        raise
    except KeyboardInterrupt:
        stopped = read_summary(folder) or {}
        if stopped.get("status") == "interrupted":
            print(
                f"Interrupted at t = {stopped['time']:g}. Go on with: fem-rd run {folder} --resume",
                file=sys.stderr,
            )
            if as_json:
                print_json(stopped)
        raise
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary, folder, is_map=bool(loaded.required_domain().projection))


def _print_summary(summary: dict[str, Any], folder: Path, *, is_map: bool) -> None:
    from fem_rd.data.calendar import Calendar, time_text
    from fem_rd.io.summary import events_in_words, fronts_in_words, steps_in_words
    from fem_rd.patterns.wording import in_words

    ending = "Steady" if summary.get("steady") else "Stopped" if summary.get("stopped") else "Finished"
    calendar = Calendar.of_summary(summary)
    print(
        f"{ending} at {time_text(summary['time'], calendar)}: {summary['steps']:,} steps on {summary['nodes']:,} nodes "
        f"in {sum(summary['seconds'].values()):.1f} s."
    )
    print_rows(
        (
            (name, "  ".join(f"{key} {value:<10.4g}" for key, value in found.items()).rstrip())
            for name, found in summary["species"].items()
        ),
        indent="  ",
    )
    print_rows(((name, in_words(found)) for name, found in summary["pattern"].items()), indent="  ")
    for sentence in (*events_in_words(summary), *fronts_in_words(summary, is_map=is_map)):
        print(f"  {sentence}")
    if "schemes" in summary:
        print(f"  The scheme was chosen: {steps_in_words(summary)}.")
    if errors := summary.get("estimated_error"):
        shares = {name: 100 * found["field"] for name, found in errors.items()}
        listed = ", ".join(
            f"{name} {share:g}%" if share >= 0.01 else f"{name} under 0.01%" for name, share in shares.items()
        )
        print(f"  The estimated error of the steps, in the last field: {listed}.")
    report = "report.html in a browser, or " * (folder / "report.html").exists()
    print(f"The results are in {folder}: open {report}fields.pvd in ParaView.")
