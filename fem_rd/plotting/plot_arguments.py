"""Checks the arguments of `plot`, `view` and `export`: the result, and the names, times and limits asked for."""

import logging
import math
import os
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, TypeAlias

import numpy as np

from fem_rd.data.calendar import Calendar, time_text
from fem_rd.data.dates import parse_date
from fem_rd.errors import Place, ScenarioError, at, suggest
from fem_rd.io.result import Result, open_result, start_of

ResultOrFolder: TypeAlias = "Result | str | os.PathLike[str]"
Moment: TypeAlias = float | str | date  # a value of t, or a date

_log = logging.getLogger("fem_rd")


def as_result(given: ResultOrFolder) -> Result:
    """A Result as it is, or the one that a folder holds."""
    if isinstance(given, Result):
        return given
    if not isinstance(given, str | os.PathLike):
        raise ScenarioError(f"a {type(given).__name__} is not a result", "Pass a Result, or its folder.")
    return open_result(given)


def checked_names(given: str | Iterable[str], valid: Sequence[str], what: str) -> list[str]:
    """One name or several, as a list without repeats. Each must be valid; `what` is the option that gave them."""
    names = _listed(given)
    for name in names:
        if name not in valid:
            raise ScenarioError(f"there is no {what} '{name}'", suggest(str(name), valid), Place(f"--{what}"))
    if not names:
        raise ScenarioError(f"no {what} is named", suggest("", valid), Place(f"--{what}"))
    return list(dict.fromkeys(names))


def frames_at(result: Result, times: Moment | Iterable[Moment], option: str = "--times") -> list[int]:
    """The nearest frame to each time or date, in order of time."""
    known, place, calendar = result.times, Place(option), Calendar.of_summary(result.summary)
    with at(place):
        wanted = _numbers([_as_time(moment, calendar) for moment in _listed(times)])
    if not wanted:
        if option == "--time":
            raise ScenarioError("this is not one time", "Give a value of t, or a date such as 2021-03-04.", place)
        raise ScenarioError(f"{times!r} is not a list of times", "Write --times 0,100,450, or [0, 100, 450].", place)

    def text(time: float) -> str:
        return f"{calendar.text(time)} (t = {time:.8g})" if calendar else f"{time:.8g}"

    frames, slack = set(), 1e-6 * (result.time - start_of(result))
    for time in wanted:
        asked = time_text(time, calendar)
        if not known[0] - slack <= time <= result.time + slack:
            remedy = f"The frames run from {text(known[0])} to {text(result.time)}."
            raise ScenarioError(f"there is no frame at {asked}", remedy, place)
        frames.add(nearest := int(abs(known - time).argmin()))
        if abs(known[nearest] - time) > slack:
            _log.warning(f"There is no frame at {asked}: the nearest, at {text(known[nearest])}, is used.")
    return sorted(frames)


def _as_time(moment: Moment, calendar: Calendar | None) -> Any:
    """The t of a date. Anything else is returned as it is."""
    found = parse_date(str(moment)) if isinstance(moment, str | date | np.datetime64) else None
    if found and not calendar:
        raise ScenarioError(f"{moment} is a date, and the run has none", "Give a value of t.")
    return calendar.time_of(found) if calendar and found else moment


def colour_limits(limits: Sequence[float]) -> tuple[float, float]:
    """The two ends of a colour scale, which must be finite and in order."""
    ends = _numbers(limits)
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < math.inf:
        remedy = "Write --limits 0:0.5, or (0, 0.5) in Python."
        raise ScenarioError("the limits are not two finite numbers, the lower first", remedy, Place("--limits"))
    return ends[0], ends[1]


def _numbers(given: float | Iterable[float]) -> list[float]:
    """One number or several as a list, which is empty if they are not numbers."""
    try:
        return [float(n) for n in _listed(given)]
    except (TypeError, ValueError):
        return []


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
