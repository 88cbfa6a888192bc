"""The content of summary.json."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import Calendar, time_text
from fem_rd.fem.discretisation import species_spaces
from fem_rd.fem.space import Space
from fem_rd.io.contents import OutputContents
from fem_rd.io.file_names import EXTENDED_FORMAT, FORMAT, MAKER
from fem_rd.model.model import Model
from fem_rd.scenario import Scenario


@cache
def _version() -> str:
    return version("fem-rd")


def summarise(
    scenario: Scenario, space: Space, contents: OutputContents, *, status: str, time: float, steps: int, values: Floats
) -> dict[str, Any]:
    """`values` is (species, unknowns). `start` is there unless it is 0, and `changes` if Python has set anything.

    `date` is the one at which t is 0.
    """
    model = scenario.model
    spaces = dict(zip(model.species, species_spaces(model, space), strict=True))
    return {
        **_format(scenario, space),
        "written_by": MAKER,
        "version": _version(),
        "title": scenario.title,
        "status": status,
        **({"start": scenario.time.start} if scenario.time.start else {}),
        **({"unit": scenario.time.unit} if scenario.time.unit else {}),
        **({"date": scenario.time.calendar.origin.isoformat()} if scenario.time.calendar else {}),
        "time": time,
        "steps": steps,
        "nodes": len(space.points),
        "measure": space.measure,
        "method": scenario.method.choices | {"scheme": scenario.method.scheme},
        "seconds": {name: round(seconds, 6) for name, seconds in contents.seconds.items()},
        "species": {name: statistics(row, spaces[name]) for name, row in zip(model.declared, values, strict=False)},
        **({"compartments": compartments_of(model, space)} if model.compartments else {}),
        **({"events": list(contents.events)} if scenario.events else {}),
        **(
            {"places": {each.name: list(each.point) for each in scenario.named_points}} if scenario.named_points else {}
        ),
        "warnings": list(contents.warnings),
    } | ({"changes": dict(contents.changes)} if contents.changes else {})


def _format(scenario: Scenario, space: Space) -> dict[str, Any]:
    """The weights of a compartment follow from its cells and the coordinates."""
    if not (scenario.model.compartments or scenario.required_domain().growth):
        return {"format": FORMAT}
    return {"format": EXTENDED_FORMAT, "coordinates": space.coordinates.name}


def compartments_of(model: Model, habitat: Space) -> dict[str, dict[str, Any]]:
    """For each species that has one: its name as the scenario gives it, its length, area or volume, and its nodes."""
    spaces = species_spaces(model, habitat)
    return {
        model.species[index]: {
            "boundary" if home.is_membrane else "region": home.name,
            "measure": spaces[index].measure,
            "nodes": int(spaces[index].is_inside.sum()),
        }
        for index, home in model.compartments.items()
        if model.species[index] in model.declared
    }


def with_schemes(summary: dict[str, Any], steps: Mapping[str, int]) -> dict[str, Any]:
    """For a run whose scheme is chosen: with the steps of each, and the one that took most as the method's."""
    if used := {name: count for name, count in steps.items() if count}:
        summary = summary | {"method": summary["method"] | {"scheme": max(used, key=used.__getitem__)}}
    return summary | {"schemes": used}


def steps_in_words(summary: Mapping[str, Any]) -> str:
    """Such as "120 steps of rkc and 8 steps of sbdf2"."""
    steps = summary.get("schemes") or {summary["method"]["scheme"]: summary["steps"]}
    return " and ".join(f"{count:,} step{'s' * (count != 1)} of {name}" for name, count in steps.items())


def event_times(summary: Mapping[str, Any]) -> dict[str, list[float]]:
    """The times at which each event happened, by name, in the order of their first."""
    times: dict[str, list[float]] = {}
    for event in summary.get("events", ()):
        times.setdefault(event["name"], []).append(event["time"])
    return times


def events_in_words(summary: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each event that has happened."""
    calendar = Calendar.of_summary(summary)
    for name, each in event_times(summary).items():
        first, last = time_text(each[0], calendar), time_text(each[-1], calendar)
        yield f"{name} happened {f'{len(each):,} times, from {first} to {last}' if len(each) > 1 else f'at {first}'}."


def fronts_in_words(summary: Mapping[str, Any], *, is_map: bool) -> Iterator[str]:
    """A sentence for each front that has a speed."""
    calendar, unit = Calendar.of_summary(summary), summary.get("unit", "unit of time")
    for name, front in summary.get("front", {}).items():
        if front["speed"] is not None:
            span = " to ".join(time_text(front[key], calendar) for key in ("from", "to"))
            speed = f"{front['speed']:.4g}{' km' * is_map} per {unit}"
            yield f"The front of {name} at {front['level']:g} moved by {speed}, from {span}."


def statistics(values: Floats, space: Space) -> dict[str, float]:
    """Integrals by the method's own mass matrix. Scaling first keeps a run that is blowing up in range."""
    scale = 2.0 ** (int(np.frexp(np.abs(values).max())[1]) - 1)
    mean = float(np.sum(space.unknown_weights * (values / scale)) / space.measure)
    deviation, values = (values / scale - mean) * space.is_inside, values[space.is_inside]
    weighted = space.unknown_weights * deviation if space.lumped else space.mass @ deviation
    std = float(np.sqrt(np.sum(deviation * weighted) / space.measure))
    return {"min": float(values.min()), "max": float(values.max()), "mean": mean * scale, "std": std * scale}
