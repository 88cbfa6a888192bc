"""Reads the options of a panel or quantity in a paper file, and checks them against the run that it is about."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from sympy import Expr

from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import analysed_model, require_variable
from fem_rd.analysis.thresholds import Range
from fem_rd.config.entries import Entry
from fem_rd.config.loading import load
from fem_rd.config.numbers import only_one, read_whole_number
from fem_rd.config.scope import Dependence, Scope
from fem_rd.errors import at, suggest
from fem_rd.scenario import Scenario
from fem_rd.workflows.reproduction.variants import SAME_TIME, Variant


@dataclass(frozen=True)
class FrameTime:
    """The time of a stored frame."""

    time: float
    steps: int | None = None  # of the scenario as written, if the paper counts in steps

    def __str__(self) -> str:
        return f"t = {self.time:.6g}" + ("" if self.steps is None else f" (step {self.steps:,})")


def required_entry(entry: Entry, key: str) -> Entry:
    """The entry under a key that must be given."""
    if key not in entry.map() or entry.map()[key].value is None:
        raise entry.error(f"`{key}` is missing", "Add it; docs/reproduce.md describes every key.")
    return entry.map()[key]


def optional_text(entry: Entry, key: str) -> str:
    """The text under a key, on one line, or "" if the key is absent."""
    return " ".join(entry.map()[key].text().split()) if key in entry.map() else ""


def overrides(entry: Entry, key: str) -> dict[str, Entry]:
    """The map under an optional key, such as the dotted keys of `set` with their new values."""
    return entry.map()[key].map() if key in entry.map() else {}


def parameter_scope(scenario: Scenario, dimension: int = 0) -> Scope:
    """A scope in which a number may be written as a formula of the scenario's parameters."""
    return Scope((), scenario.sections["parameters"].map(), {}, dimension)


class EntryOptions:
    """The options of one panel or quantity, read for one variant. Each method refuses a bad value at its line.

    `others` are further variants that share the panel's picture.
    """

    def __init__(self, entry: Entry, variant: Variant, *others: Variant) -> None:
        self.entry, self.given, self.variant, self.others = entry, entry.map(), variant, others
        self.scenario, self.scope = variant.scenario, parameter_scope(variant.scenario)

    def choice(self, key: str, choices: Collection[str]) -> str:
        """One of some fixed words. The first is the default."""
        return self.given[key].choice(choices) if key in self.given else next(iter(choices))

    def flag(self, key: str) -> bool:
        return key in self.given and self.given[key].flag()

    def name(self, key: str, names: Collection[str], noun: str) -> str:
        """One of the user's own names, in which case counts. The first is the default."""
        if not names:
            raise self.entry.error(f"the scenario has no {noun}", f"Give {self.scenario.name} one, under `output`.")
        return _named(self.given[key], names, noun) if key in self.given else next(iter(names))

    def species(self) -> str:
        return self.name("species", self.scenario.model.declared, "species")

    def several_species(self) -> list[str]:
        """The species that `species` lists, by default all."""
        known = self.scenario.model.declared
        listed = self.given["species"].items() if "species" in self.given else []
        return [_named(item, known, "species") for item in listed] or list(known)

    def column(self, species: str) -> str:
        """The column of series.csv for a species: its value at `probe`, or else its mean over the domain."""
        if "probe" not in self.given:
            return f"{species}.mean"
        return f"{self.name('probe', [probe.name for probe in self.scenario.output.probes], 'probe')}.{species}"

    def span(self, entry: Entry) -> tuple[float, float]:
        """A pair of numbers, the lower first."""
        low, high = map(self.scope.number, entry.items(2))
        if low >= high:
            raise entry.error(f"{low:g} is not below {high:g}", "Write the lower end first.")
        return low, high

    def during(self) -> tuple[float, float]:
        """The first and last time of `during`, by default those of the whole run."""
        start = self.scenario.time.start
        if "during" not in self.given:
            return start, self.end
        first, last = self.span(self.given["during"])
        if first < start or last > self.end * (1 + SAME_TIME):
            raise self.given["during"].error(f"the run lasts from {start:g} to {self.end:g}", "Choose times within it.")
        return first, last

    @property
    def end(self) -> float:
        return self.scenario.runnable()[1].end

    def frame_times(self, time_key: str, step_key: str) -> list[FrameTime]:
        """Times, given as such or as counts of steps, at which the run keeps a frame. By default, the end."""
        key = only_one(self.given, time_key, step_key)
        if key is None:
            return [FrameTime(self.end)]
        if not self.given[key].items():
            raise self.given[key].error("the list is empty", "Give a time, or leave the key out for the end.")
        return [self._frame_time(item, key == step_key) for item in self.given[key].items()]

    def frame_time(self) -> FrameTime:
        """The one time that `time` or `step` gives."""
        first, *more = self.frame_times("time", "step")
        if more:
            raise self.entry.error("several times are given", "Give one.")
        return first

    def _frame_time(self, entry: Entry, in_steps: bool) -> FrameTime:
        output, step, start = self.scenario.output, self.scenario.runnable()[1].step, self.scenario.time.start
        if not in_steps:
            frame_time = FrameTime(self.scope.number(entry))
        elif step:
            steps = read_whole_number(entry, self.scope, 0)
            frame_time = FrameTime(start + steps * step, steps)
        else:
            raise entry.error("the scenario has no fixed step to count", "Give a time.")
        every = output.frame_interval(self.scenario.runnable()[1])
        regular = [start + every * round((frame_time.time - start) / every)] if every else []
        kept = [
            time for time in (*(output.times or ()), *regular, self.end) if start <= time <= self.end * (1 + SAME_TIME)
        ]
        if not any(math.isclose(frame_time.time, time, rel_tol=SAME_TIME) for time in kept):
            remedy = f"Add it to `output.times` of {self.scenario.name}, which ends at {self.end:g}."
            raise entry.error(f"the run keeps no frame at t = {frame_time.time:g}", remedy)
        return frame_time

    def require_axes(self, axes: int, what: str) -> None:
        """Refuse a domain with another number of coordinates. `what` names the thing that needs them."""
        if self.scenario.runnable()[0].axes != axes:
            raise self.entry.error(f"{what} needs a domain of {axes} coordinate{'s' * (axes > 1)}", "Choose another.")

    def region(self) -> Expr | None:
        """The condition on the coordinates that `where` gives, if any."""
        if "where" not in self.given:
            return None
        return parameter_scope(self.scenario, self.variant.axes).read(self.given["where"], Dependence.PLACE)

    def equilibrium(self) -> Equilibrium:
        """The model's uniform equilibrium, which must have a Jacobian."""
        with at(self.entry.place):
            state = self.variant.equilibrium
        if state.stability is None:
            raise self.entry.error("the model has no Jacobian at its equilibrium", "Choose other parameters.")
        return state

    def ranges(self, count: int) -> list[Range]:
        """The `count` ranges of parameters under `vary`. The model must be valid at their ends."""
        vary = required_entry(self.entry, "vary")
        given = vary.map([symbol.name for symbol in self.scenario.model.constants], "parameter")
        if len(given) != count:
            raise vary.error(f"this varies {len(given)} parameters", f"Give {count}, as in S: [0.5, 1.5].")
        analysed_model(self.scenario)
        model = {
            key: self.scenario.sections[key] for key in ("equations", "constraints", "define", "parameters", "signed")
        }
        ranges = [Range(name, *self.span(entry)) for name, entry in given.items()]
        for over in ranges:
            require_variable(self.scenario, over.parameter, vary.place)
            for end in (over.low, over.high):
                load(model, {f"parameters.{over.parameter}": vary.child(over.parameter, end)})
        return ranges


def _named(entry: Entry, names: Collection[str], noun: str) -> str:
    if entry.text() not in names:
        raise entry.error(f"there is no {noun} '{entry.text()}'", suggest(entry.text(), names))
    return entry.text()
