"""Input as a tree of entries, each of which knows where it was written.

Scalars stay text until their meaning is known, so `NO`, `on` and `1e-5` are never misread.
"""

import datetime
import inspect
import numbers
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.config.labelled_arrays import LabelledArray, is_labelled
from fem_rd.errors import Place, ScenarioError, at, suggest

MAX_DEPTH = 20


@dataclass(frozen=True)
class Entry:
    """A map or list of entries, a text, None, or an object handed over from Python."""

    value: Any
    place: Place
    folder: Path  # what a relative path in this entry is relative to

    def error(self, problem: str, remedy: str = "") -> ScenarioError:
        return ScenarioError(problem, remedy, self.place)

    def child(self, key: str, value: Any) -> "Entry":
        """An entry below this one that was not written, such as a default."""
        return from_python(value, child_place(self.place, key), self.folder)

    @property
    def is_map(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, str)

    def map(self, keys: Collection[str] | None = None, noun: str = "key") -> dict[str, "Entry"]:
        """The entries of a map, whose keys must be among `keys`."""
        if self.value is None:
            return {}
        if not self.is_map:
            example = f"The {noun} names here are: {', '.join(keys)}. " if keys else ""
            raise self.error(
                f"expected a map, but found {self._found()}",
                f"{example}Write `name: value`, with a space after the colon.",
            )
        for key, entry in self.value.items():
            if keys is not None and key not in keys:
                raise entry.error(f"unknown {noun} '{key}'", suggest(key, keys))
        return dict(self.value)

    def items(self, count: int | None = None) -> list["Entry"]:
        """The entries of a list. A single value counts as a list of one."""
        if hasattr(self.value, "tolist"):
            return from_python(self.value.tolist(), self.place, self.folder).items(count)
        if self.is_map:
            raise self.error("expected a list, but found a map", "Write it as [a, b].")
        found = self.value if isinstance(self.value, list) else [] if self.value is None else [self]
        if count is not None and len(found) != count:
            raise self.error(
                f"expected {count} value{'s' * (count != 1)}, but found {len(found)}",
                f"Write [{', '.join('abcd'[:count])}], with a point and not a comma in a decimal number.",
            )
        return list(found)

    def text(self) -> str:
        if not self.is_text:
            raise self.error(
                f"expected a single value, but found {self._found()}",
                "Give a value here, in quotes if it starts with a bracket.",
            )
        return str(self.value)

    def choice(self, options: Collection[str], aliases: Mapping[str, str] | None = None) -> str:
        """One of `options`, whatever its case and however its words are joined."""
        spellings = {_fold(alias): meaning for alias, meaning in (aliases or {}).items() if meaning in options}
        spellings |= {_fold(option): option for option in options}
        if _fold(self.text()) not in spellings:
            raise self.error(f"'{self.text()}' is not a choice here", suggest(self.text(), options))
        return spellings[_fold(self.text())]

    def species(self, names: Collection[str]) -> str:
        """One of the species' names, exactly as it is spelt."""
        if self.text() not in names:
            raise self.error(f"unknown species '{self.text()}'", suggest(self.text(), names))
        return self.text()

    def flag(self) -> bool:
        aliases = {"yes": "true", "on": "true", "no": "false", "off": "false"}
        return self.choice(("true", "false"), aliases) == "true"

    def path(self) -> Path:
        """A file or folder that exists."""
        written = self.text()
        for spelling in (written, written.replace("\\", "/")):
            path = self.folder / os.path.expanduser(spelling)  # noqa: PTH111 - Path's own raises on ~nobody
            if os.path.exists(path):  # noqa: PTH110 - Path's own raises on a name that is too long
                return path.resolve()
        raise self.error(f"there is no file '{written}'", f"Paths are relative to {self.folder}.")

    def array(self) -> Any:
        """The NumPy array in the .npy file that this entry names."""
        path = self.path()
        try:
            with path.open("rb") as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        except (OSError, ValueError, EOFError, MemoryError):
            raise self.error(f"{path.name} is not a NumPy array of numbers", "Write it with numpy.save.") from None

    @property
    def is_nodal(self) -> bool:
        """Whether it is an array, or a function of the coordinates, handed over from Python."""
        return callable(self.value) or hasattr(self.value, "__array__")

    def nodal(self) -> Any:
        """That function, or a copy of that array, which the user's later changes do not reach."""
        return self.value if callable(self.value) else np.array(self.value, subok=np.ma.isMaskedArray(self.value))

    def field(self) -> Any:
        """As `nodal`, but a function whose arguments' names show that it expects something else is refused."""
        try:
            arguments = inspect.signature(self.value).parameters.values()
            names = [argument.name for argument in arguments if argument.default is argument.empty]
        except (TypeError, ValueError):  # an array, or a function with no signature
            names = []
        for name, coordinate in zip(names, "xyz", strict=False):
            if name in ("t", "time", "x", "y", "z") and name != coordinate:
                remedy = 'It is called once, as f(x, y, z). For a change in time, give a formula such as "1 + sin(t)".'
                raise self.error(f"the function's argument '{name}' would be given the coordinate {coordinate}", remedy)
        return self.nodal()

    def plain(self) -> Any:
        """The same tree as dictionaries, lists and text."""
        if self.is_map:
            return {key: entry.plain() for key, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.plain() for entry in self.value]
        return self.value

    def _found(self) -> str:
        if self.is_text:
            return f"'{self.value[:60]}'"
        kinds = {dict: "a map", list: "a list", type(None): "nothing"}
        return kinds.get(type(self.value), f"a Python {type(self.value).__name__}")


def _fold(word: str) -> str:
    return re.sub(r"[\W_]", "", word).casefold()


def child_place(place: Place, key: str) -> Place:
    """The place of a key within the map at `place`."""
    return replace(place, key=f"{place.key}.{key}" if place.key else key)


def from_python(value: Any, place: Place, folder: Path, depth: int = 0) -> Entry:
    """The entry that a file with the same content would give."""
    if depth > MAX_DEPTH:
        raise ScenarioError(f"the input is nested more than {MAX_DEPTH} deep", "Flatten it.", place)
    if isinstance(value, Entry):
        return value
    if isinstance(value, Mapping):
        value = _entries(value, place, folder, depth)
    elif isinstance(value, np.ndarray) and value.ndim == 0:
        return from_python(value.item(), place, folder, depth + 1)
    elif is_labelled(value):
        value = LabelledArray(value)
    elif isinstance(value, list | tuple | range):
        value = [from_python(item, place, folder, depth + 1) for item in value]
    elif hasattr(value, "free_symbols"):
        from fem_rd.config.sympy_input import as_text  # here, since SymPy is slow to import

        with at(place):
            value = as_text(value)
    elif isinstance(value, datetime.date | np.datetime64):
        value = str(value)
    elif isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, numbers.Integral | os.PathLike):
        value = str(value)
    elif isinstance(value, numbers.Real):
        value = repr(float(value))
    return Entry(value, place, folder)


def _entries(mapping: Mapping[Any, Any], place: Place, folder: Path, depth: int) -> dict[str, Entry]:
    """A key is a text or a SymPy symbol."""
    entries: dict[str, Entry] = {}
    for key, value in mapping.items():
        name = str(key)
        if name in entries:
            raise ScenarioError(f"'{name}' is given twice", "Keep one.", child_place(place, name))
        entries[name] = from_python(value, child_place(place, name), folder, depth + 1)
    return entries
