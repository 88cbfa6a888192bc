"""What a scenario has read from a file, in a form that can be stored with its results."""

from typing import Any, Protocol


class Keep(Protocol):
    def __call__(self, content: bytes, ending: str) -> str:
        """Store a file with this ending, such as ".csv", and return the path by which a stored scenario names it."""
        ...


class Source(Protocol):
    """The data behind one entry of a scenario."""

    def stored(self, entry: Any, keep: Keep) -> Any:
        """What takes the place of the entry, which is given as plain dictionaries, lists and text.

        Reading that gives the same values bit for bit, and storing it again gives the same files.
        """
        ...
