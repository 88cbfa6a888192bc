"""A model as it was written, with its gamma memories in place of the stages that stand for them in a run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.model.evaluation import evaluate
from fem_rd.model.model import Model


def kept_species(model: Model) -> list[int]:
    """All but the stages."""
    return [species for species in range(len(model.species)) if species not in model.stages]


def without_stages(model: Model) -> Model:
    """The last stage of a chain has its memory's symbol, so the other equations stay as they are."""
    if not model.chains:
        return model
    position = {species: index for index, species in enumerate(kept_species(model))}

    def kept(items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(items[species] for species in position) if items else ()

    def renumbered(items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(replace(item, species=position[item.species]) for item in items)

    return replace(
        model,
        species=kept(model.species),
        reactions=kept(model.reactions),
        transport=renumbered(model.transport),
        delays=renumbered(model.delays),
        signed=model.signed.intersection(kept(model.species)),
        guess=model.guess and kept(model.guess),
        places=kept(model.places),
        operator_terms=renumbered(model.operator_terms),
        gradient_terms=renumbered(model.gradient_terms),
        chains=(),
        memories=model.all_memories,
        compartments={position[species]: each for species, each in model.compartments.items() if species in position},
    )


def with_stages(model: Model, state: Floats) -> Floats:
    """A uniform state of all species, from that of the others. Each stage is at rest at its memory's operand."""
    written = without_stages(model)
    values = {**model.values, **dict(zip(written.symbols, state, strict=True))}
    operands = written.at_uniform_state(tuple(chain.memory.operand for chain in model.chains for _ in chain.stages))
    return np.insert(state, model.stages.start, [evaluate(operand, values) for operand in operands])
