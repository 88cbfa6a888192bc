"""Where a species lives, if not in the whole habitat."""

from dataclasses import dataclass, field

from fem_rd.errors import Place


@dataclass(frozen=True)
class Compartment:
    """A region; or if it `is_membrane`, a boundary or the border of two regions, which is named as in core/edge."""

    name: str
    is_membrane: bool
    place: Place = field(compare=False)

    def __str__(self) -> str:
        return f"the {'border' if '/' in self.name else 'boundary' if self.is_membrane else 'region'} '{self.name}'"
