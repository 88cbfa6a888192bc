"""The `compartments` section."""

from dataclasses import replace

from fem_rd.config.entries import Entry
from fem_rd.config.numbers import only_one
from fem_rd.errors import ScenarioError
from fem_rd.model.compartments import Compartment
from fem_rd.model.model import Model


def with_compartments(model: Model, entry: Entry) -> Model:
    """The auxiliary field of a third or fourth derivative lives where its equation holds, and the stages of a memory
    where its operand does."""
    if not (compartments := _read(entry, model)):
        return model
    for chain in model.chains:
        named = [compartments[i] for i in model.species_in(chain.memory.operand) if i in compartments]
        compartments |= dict.fromkeys(chain.stages, max(named, key=lambda each: each.is_membrane)) if named else {}
    for symbol in reversed(model.auxiliary_symbols):  # an outer one comes after those within it
        field = model.symbols.index(symbol)
        users = sorted({species for species, formula in model.formulas if formula.has(symbol)} - {field})
        if len(homes := {compartments.get(species) for species in users}) > 1:
            remedy = "Name it under `constraints` once for each, and give those their compartments."
            raise ScenarioError(f"{symbol} is taken in two compartments", remedy, model.places[users[-1]])
        if home := next(iter(homes), None):
            compartments[field] = home
    return replace(model, compartments=compartments)


def _read(entry: Entry, model: Model) -> dict[int, Compartment]:
    compartments = {}
    for name, item in entry.map(model.declared, "species").items():
        given = item.map(("region", "boundary")) if item.is_map else {}
        if not (key := only_one(given, "region", "boundary")):
            remedy = "Write {region: NAME}, {boundary: NAME}, or for the border of two regions {boundary: A/B}."
            raise item.error(f"this does not say where {name} lives", remedy)
        compartments[model.species.index(name)] = Compartment(given[key].text(), key == "boundary", given[key].place)
    return compartments
