"""The table of contents of a run's output, which a checkpoint stores with the state."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_log = logging.getLogger("fem_rd")


@dataclass
class OutputContents:
    """What has been recorded. On resuming, whatever a folder holds beyond this is written again."""

    observed: float = -1.0  # the latest time of any output
    called: float = -1.0  # the latest time at which callbacks were called
    owes_output: bool = False  # whether a callback failed, so that the output for the state's time is still to come
    forms: list[float] = field(default_factory=list)  # a number for each user's form, by which a change is seen
    frames: list[tuple[float, str]] = field(default_factory=list)  # the time and the file of each
    lengths: dict[str, int] = field(default_factory=dict)  # in bytes, of the files that grow row by row
    checksums: dict[str, int] = field(default_factory=dict)  # the CRC-32 of those bytes
    origin: dict[str, Any] = field(default_factory=dict)  # the scenario of a folder's run; see `io/origin.py`
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: {"setup": 0.0, "stepping": 0.0, "output": 0.0})
    changes: dict[str, int] = field(default_factory=dict)  # how often each species or parameter was set from Python
    parameters: dict[str, Any] = field(default_factory=dict)  # the latest value of each that was, or by an event
    events: list[dict[str, Any]] = field(default_factory=list)  # the name and the time of each that has happened

    _logged_before = frozenset[str]()  # not a field, and so not stored

    def warn(self, message: str, subject: str = "", /) -> None:
        """Record and log a warning once. With a `subject`, it is left out if an earlier one began with that."""
        if not any(known.startswith(subject or message) for known in self.warnings):
            self.warnings.append(message)
            self.log(message)

    def log(self, warning: str) -> None:
        if warning not in self._logged_before:
            _log.warning(warning)

    def for_next_run(self) -> "OutputContents":
        """Empty contents, whose warnings are not logged if they were for this run."""
        contents = OutputContents()
        contents._logged_before = self._logged_before | set(self.warnings)
        return contents

    def note_changes(self, names: Iterable[str]) -> None:
        for name in names:
            self.changes[name] = self.changes.get(name, 0) + 1
