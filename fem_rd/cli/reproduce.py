"""`fem-rd reproduce`."""

import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import fem_rd
from fem_rd.cli.options import AsJson, OutputFolder, print_json


def reproduce(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="A paper's name, or a paper file. By default, all five.")
    ] = None,
    figure: Annotated[str | None, typer.Argument(metavar="[FIGURE]", help="One figure. By default, all.")] = None,
    space: Annotated[
        str, typer.Option(metavar="fd|fem|both", help="The papers' finite differences, finite elements, or both.")
    ] = "fd",
    quick: Annotated[bool, typer.Option("--quick", help="End long runs early; some claims stay open.")] = False,
    output: OutputFolder = None,
    as_json: AsJson = False,
) -> None:
    """Redraw a paper's figures, and say which of its claims hold."""
    folder = output or Path("results") / "reproduce"
    try:
        document = fem_rd.reproduce(model, figure, folder, space=space, quick=quick, progress=True)
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        raise
    if as_json:
        print_json(document)
    else:
        _print_claims(document)
        print(f"Open {folder / 'index.html'} for the figures, the notes and further measurements.")


def _print_claims(document: dict[str, Any]) -> None:
    from fem_rd.reproduction.page import of, tally

    width = max(60, min(shutil.get_terminal_size((110, 0)).columns, 120))
    for paper in document["papers"]:
        claims = of(document["claims"], model=paper["model"])
        print(f"{paper['model']}: {tally(claims)}")
        room = max((len(claim["figure"]) for claim in claims), default=0)
        for claim in claims:
            head = f"  {claim['figure']:>{room}}  {claim['verdict']:<7}  "
            text = _sentence(claim, document["space"] == "both")
            print(textwrap.fill(text, width, initial_indent=head, subsequent_indent=" " * len(head)))
        for run in of(document["runs"], model=paper["model"], status="failed"):
            print(textwrap.fill(f"The run {run['name']} failed: {run['error']}", width))
        print()


def _sentence(claim: dict[str, Any], names_space: bool) -> str:
    parts = [f"{key} {claim[f'{key}_text']}" for key in ("printed", "computed") if claim[f"{key}_text"]]
    parts += [claim["space"]] if names_space and claim["space"] else []
    values = f" ({'; '.join(parts)})" if parts else ""
    return ". ".join(filter(None, (claim["claim"] + values, claim["reason"])))
