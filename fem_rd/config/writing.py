"""Writes the changed values of a variant into its entries, so that it can be stored and take overrides."""

from dataclasses import replace
from typing import Any

from fem_rd.config.entries import Entry
from fem_rd.config.overrides import override
from fem_rd.model.model import NodalField
from fem_rd.scenario import Output, Scenario


def rewritten(scenario: Scenario) -> Scenario:
    """The same values, with a `document` and `sections` that describe them. Nothing is parsed."""
    if scenario.as_written is None:
        return scenario
    changes, document = _changes(scenario.as_written, scenario), scenario.document
    sections = override(Entry(dict(scenario.sections), document.place, document.folder), changes).map()
    sources = {key: source for key, source in scenario.sources.items() if ".".join(key) not in changes}
    return replace(scenario, document=override(document, changes), sections=sections, sources=sources, as_written=None)


def _changes(old: Scenario, new: Scenario) -> dict[str, Any]:
    """As overrides. A variant can differ in its parameters, starts, seed, method, resolution, time and output."""
    changes: dict[str, Any] = {}
    for symbol, formula in new.model.constants.items():
        if formula is not old.model.constants[symbol]:
            changes[f"parameters.{symbol}"] = new.model.values[symbol]
    for symbol, field in new.model.fields.items():
        if isinstance(field, NodalField) and field is not old.model.fields[symbol]:
            changes[f"parameters.{symbol}"] = field.values
    for name, before, start in zip(new.model.species, old.initial, new.initial, strict=True):
        if start is not before:
            changes[f"initial.{name}"] = start.value
    if new.seed != old.seed:
        changes["seed"] = new.seed
    if new.method != old.method:
        changes["method"] = new.method.choices
    for key in ("refine", "cells", "spacing"):
        if getattr(new.domain, key, None) != getattr(old.domain, key, None):
            changes[f"domain.{key}"] = getattr(new.domain, key)
    if (time := new.time) != old.time:
        changes |= {"time.end": time.end if time.has_end else None, "time.step": time.step or "auto"}
        changes |= {"time.tolerance": None if time.step else time.tolerance}
    old_keys, new_keys = _output_keys(old.output), _output_keys(new.output)
    return changes | {f"output.{key}": value for key, value in new_keys.items() if value != old_keys[key]}


def _output_keys(output: Output) -> dict[str, Any]:
    plain = {key: getattr(output, key) for key in ("every", "times", "sample", "checkpoint", "report")}
    probes, lines = {each.name: each.point for each in output.probes}, {each.name: each.ends for each in output.lines}
    return plain | {"probes": probes or None, "lines": lines or None}
