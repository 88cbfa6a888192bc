"""`fem_rd.models` and `fem_rd.examples`: the lists of built-in models and shipped scenarios."""

import json
import re
from pathlib import Path
from typing import Any

from fem_rd.config.yaml_files import read_file
from fem_rd.errors import ScenarioError, suggest
from fem_rd.shipped_files import example_files, general_examples, model_files, paper_examples


def models(name: str | None = None) -> dict[str, Any]:
    """The built-in models' titles by name; or one model's keys, with its weak form."""
    if name is None:
        return _titles(model_files())
    from fem_rd.config.loading import load
    from fem_rd.model.weak_form import weak_form

    scenario = load({"model": name})
    keys = {
        key: scenario.sections[key].plain()
        for key in (
            "title",
            "source",
            "equations",
            "constraints",
            "define",
            "parameters",
            "signed",
            "compartments",
            "boundary",
        )
    }
    fluxes: dict[int, dict[str, Any]] = {}
    for condition in (condition for condition in scenario.boundary.conditions if condition.kind == "flux"):
        fluxes.setdefault(condition.species, {})[condition.part] = condition.expression
    return {
        "name": name,
        **{key: value for key, value in keys.items() if value},
        "weak_form": weak_form(scenario.model, fluxes),
    }


def examples(name: str | None = None, *, papers: bool = False) -> dict[str, str] | str:
    """The shipped examples' titles by name; or one example's text, which runs wherever it is saved.

    `papers` lists the scenarios of the papers' figures instead.
    """
    if name is None:
        return _titles(paper_examples() if papers else general_examples())
    files = example_files()
    if name not in files:
        raise ScenarioError(f"there is no example '{name}'", suggest(name, files))
    folder = files[name].parent
    text = files[name].read_text(encoding="utf-8")
    return re.sub(
        r"\.\./meshes/[\w.-]+",
        lambda path: json.dumps(str((folder / path[0]).resolve()), ensure_ascii=False),
        text,
    )


def _titles(files: dict[str, Path]) -> dict[str, Any]:
    return {name: read_file(path).map()["title"].text() for name, path in files.items()}
