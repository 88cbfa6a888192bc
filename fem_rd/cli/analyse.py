"""`fem-rd analyse`."""

from pathlib import Path
from typing import Annotated

import typer

import fem_rd
from fem_rd.cli.options import AsJson, OutputFolder, Settings, load_scenario, print_json
from fem_rd.cli.ranges import parse_ranges


def analyse(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of an example or a model.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="P=LO:HI", help="A parameter's range: one gives thresholds, two a diagram."),
    ] = None,
    settings: Settings = None,
    output: OutputFolder = None,
    as_json: AsJson = False,
) -> None:
    """Linear theory: equilibria, dispersion, thresholds and diagrams.

    Figures, tables and LaTeX go to results/NAME-analysis, or to the folder given with -o.
    """
    loaded = load_scenario(scenario, settings)
    folder = output or Path("results") / f"{loaded.name}-analysis"
    analysis = fem_rd.analyse(loaded, parse_ranges(vary or []), folder)
    if as_json:
        print_json(analysis.document)
    else:
        print(f"{analysis}\n\nFigures, tables and LaTeX are in {folder}")
