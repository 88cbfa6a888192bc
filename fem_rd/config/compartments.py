"""The `compartments` section."""

from collections.abc import Sequence
from dataclasses import replace

from fem_rd.config.entries import Entry
from fem_rd.config.numbers import only_one
from fem_rd.errors import ScenarioError
from fem_rd.model.compartments import Compartment
from fem_rd.model.model import Model


def with_compartments(model: Model, entry: Entry) -> Model:
    """The auxiliary field of a third or fourth derivative lives where its equation holds."""
    if not (compartments := _read(entry, model.declared)):
        return model
    terms = (*model.transport, *model.gradient_terms, *model.operator_terms)
    formulas = [*enumerate(model.reactions), *((term.species, part) for term in terms for part in term.parts)]
    for symbol in reversed(model.auxiliary_symbols):  # an outer one comes after those within it
        field = model.symbols.index(symbol)
        users = sorted({species for species, formula in formulas if formula.has(symbol)} - {field})
        if len(homes := {compartments.get(species) for species in users}) > 1:
            remedy = "Name it under `constraints` once for each, and give those their compartments."
            raise ScenarioError(f"{symbol} is taken in two compartments", remedy, model.places[users[-1]])
        if home := next(iter(homes), None):
            compartments[field] = home
    return replace(model, compartments=compartments)


def _read(entry: Entry, species: Sequence[str]) -> dict[int, Compartment]:
    compartments = {}
    for name, item in entry.map(species, "species").items():
        given = item.map(("region", "boundary")) if item.is_map else {}
        if not (key := only_one(given, "region", "boundary")):
            remedy = "Write {region: NAME}, {boundary: NAME}, or for the border of two regions {boundary: A/B}."
            raise item.error(f"this does not say where {name} lives", remedy)
        compartments[species.index(name)] = Compartment(given[key].text(), key == "boundary", given[key].place)
    return compartments
