"""The thresholds of linear stability, such as the Turing and Hopf curves, in the coordinates of the atlas's tiles."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem_rd.analysis.diagram import diagram
from fem_rd.analysis.growth import analysed_model, is_moving, require_variable
from fem_rd.analysis.linearise import axes_named
from fem_rd.analysis.thresholds import Range, scan
from fem_rd.arrays import Floats
from fem_rd.config.equations import MODEL_KEYS
from fem_rd.config.loading import load
from fem_rd.errors import ScenarioError
from fem_rd.scenario import Scenario
from fem_rd.workflows.sweeps.portable_scenario import Overrides
from fem_rd.workflows.sweeps.tile_axis import TileAxis
from fem_rd.workflows.sweeps.varied_keys import Axis


@dataclass(frozen=True, eq=False)
class ThresholdCurves:
    """The curves of one panel. If there are none, `note` says why."""

    curves: tuple[tuple[str, Floats], ...] = ()  # each kind of threshold, with (points, across and up) in tiles
    note: str = ""


@dataclass(frozen=True)
class _TileRange(Range):
    """A range of a parameter that is sampled evenly in the picture."""

    tile_axis: TileAxis
    first: float  # in tiles
    last: float

    def at(self, fraction: float) -> float:
        return float(self.tile_axis.value(self.first + fraction * (self.last - self.first)))


def changes_model(axis: Axis) -> bool:
    """Whether an axis varies the equations or their parameters."""
    return axis.key.partition(".")[0] in ("model", *MODEL_KEYS)


def threshold_curves(base: Scenario, overrides: Overrides, tile_axes: Sequence[TileAxis]) -> ThresholdCurves:
    """The curves of the panel in which `overrides` give one valid run."""
    try:
        scenario = load(base, overrides)
        _require_theory(scenario, tile_axes)
        curves = tuple(_curves(scenario, tile_axes))
    except ScenarioError as error:
        return ThresholdCurves(note=f"No thresholds are drawn: {error.problem}.")
    except Exception as error:  # whatever it is, it must not cost the atlas
        return ThresholdCurves(note=f"No thresholds are drawn: linear theory failed ({type(error).__name__}: {error}).")
    return ThresholdCurves(curves, "" if curves else "Linear theory finds no threshold in this range.")


def _require_theory(scenario: Scenario, tile_axes: Sequence[TileAxis]) -> None:
    """Raise the reason, if linear theory does not apply along these axes."""
    if scenario.forms:
        raise ScenarioError("linear theory does not see the scenario's own weak forms")
    if is_moving(scenario):
        raise ScenarioError("the habitat moves, so no wave keeps its growth rate")
    analysed_model(scenario)
    constants = {f"parameters.{symbol.name}" for symbol in scenario.model.constants}
    axes = [tile_axis.axis for tile_axis in tile_axes if changes_model(tile_axis.axis) and len(tile_axis) > 1]
    if not axes:
        raise ScenarioError("no parameter of the model is on an axis")
    for axis in axes:
        if not (axis.key in constants and axis.is_numeric):
            raise ScenarioError(f"{axis.name} is not a range of numbers of a constant parameter")
        require_variable(scenario, axis.key.removeprefix("parameters."))


def _valid_range(scenario: Scenario, tile_axis: TileAxis) -> _TileRange:
    """The part of an axis where the model is valid, out to the end tiles' edges unless those lie beyond zero."""
    model = {key: scenario.sections[key] for key in ("equations", "constraints", "define", "parameters", "signed")}

    def is_valid(place: float, tile: int) -> bool:
        value = float(tile_axis.value(place))
        with suppress(ScenarioError):
            return bool(load(model, {tile_axis.axis.key: value})) and (
                place == tile or value * tile_axis.numbers[tile] > 0
            )
        return False

    def end(tiles: Iterable[int], outwards: float) -> float:
        return next(tile + step for tile in tiles for step in (outwards, 0) if is_valid(tile + step, tile))

    first, last = end(range(len(tile_axis)), -0.5), end(reversed(range(len(tile_axis))), 0.5)
    name = tile_axis.axis.key.removeprefix("parameters.")
    return _TileRange(
        name, float(tile_axis.value(first)), float(tile_axis.value(last)), tile_axis=tile_axis, first=first, last=last
    )


def _curves(scenario: Scenario, tile_axes: Sequence[TileAxis]) -> list[tuple[str, Floats]]:
    model = analysed_model(scenario)
    axes = scenario.domain.axes if scenario.domain else axes_named(model)
    ranges = {
        index: _valid_range(scenario, tile_axis)
        for index, tile_axis in enumerate(tile_axes)
        if changes_model(tile_axis.axis)
    }
    if len(ranges) == 2:
        found = diagram(model, (ranges[0], ranges[1]), axes).curves
        lines = [(curve.kind, np.array([vertex.values for vertex in curve.vertices])) for curve in found]
        return [(kind, np.column_stack([tile_axes[i].place(line[:, i]) for i in (0, 1)])) for kind, line in lines]
    ((index, over),) = ranges.items()
    height = len(tile_axes[1 - index]) if len(tile_axes) == 2 else 1
    places = [(t.onset.kind, float(over.tile_axis.place(t.value))) for t in scan(model, over, axes).thresholds]
    return [(kind, np.roll([[place, -0.5], [place, height - 0.5]], index, axis=1)) for kind, place in places]
