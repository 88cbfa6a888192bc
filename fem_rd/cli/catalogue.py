"""`fem-rd models`, `examples` and `schema`."""

from typing import Annotated

import typer

import fem_rd
from fem_rd.cli.options import AsJson, print_json, print_rows

Name = Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)]


def models(name: Name = None, as_json: AsJson = False) -> None:
    """List the built-in models, or print one with its weak form."""
    found = fem_rd.models(name)
    if as_json:
        print_json(found)
    elif name is None:
        print_rows(found.items())
    else:
        print("\n".join(found[key] for key in ("title", "source") if key in found))
        sections = {
            "Equations": [f"∂{species}/∂t = {right}" for species, right in found["equations"].items()],
            "Constraints": [f"0 = {right}" for right in found.get("constraints", {}).values()],
            "Compartments": [
                f"{species} lives on the {kind} {name}".replace("on the region", "in the region")
                for species, home in found.get("compartments", {}).items()
                for kind, name in home.items()
            ],
            "Boundary": [
                f"{kind} of {species} on {part} = {value}"
                for part, conditions in found.get("boundary", {}).items()
                for species, condition in conditions.items()
                for kind, value in condition.items()
            ],
            "where": [f"{key} = {value}" for key, value in found.get("define", {}).items()],
            "Parameters": [f"{key} = {value}" for key, value in found.get("parameters", {}).items()],
            "May be negative": found.get("signed"),
            f"Weak form, for every test function φ{', with zero flux' * ('boundary' not in found)}": found[
                "weak_form"
            ].values(),
        }
        for heading, lines in sections.items():
            if lines:
                print(f"\n{heading}", *([lines] if isinstance(lines, str) else lines), sep="\n  ")


def examples(
    name: Name = None,
    papers: Annotated[bool, typer.Option("--papers", help="List the scenarios of the papers' figures.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the shipped scenarios, or print one to copy."""
    found = fem_rd.examples(name, papers=papers)
    if as_json:
        print_json(found if name is None else {"name": name, "text": found})
    elif isinstance(found, str):
        print(found, end="")
    else:
        print_rows(found.items())
        if not papers:
            print("\nEach figure of the five papers has one too: fem-rd examples --papers")


def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    print_json(fem_rd.schema())
