"""What a scenario has read from a file, in a form that can be stored with its results."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, BinaryIO, Protocol

SMALL_FILE = 1 << 16  # bytes, up to which it is not worth storing only a part of a file


class Streamed(ABC):
    """The content of a file that is never held whole: a header, and then records, of which a longer run has more."""

    @property
    @abstractmethod
    def size(self) -> int:
        """In bytes."""

    @abstractmethod
    def parts(self) -> Iterator[bytes]:
        """The header, and then each record."""

    @cached_property
    def checksums(self) -> str:
        """Eight hexadecimal digits for each part. So more records only add to its end."""
        return "".join(hashlib.sha256(part).hexdigest()[:8] for part in self.parts())

    def write(self, file: BinaryIO) -> None:
        file.writelines(self.parts())


class Keep(Protocol):
    def __call__(self, content: bytes | Streamed, ending: str) -> str:
        """Store a file with this ending, such as ".csv", and return the path by which a stored scenario names it."""
        ...


class Source(Protocol):
    """The data behind one entry of a scenario."""

    def stored(self, entry: Any, keep: Keep) -> Any:
        """What takes the place of the entry, which is given as plain dictionaries, lists and text.

        Reading that gives the same values bit for bit, and storing it again gives the same files.
        """
        ...
