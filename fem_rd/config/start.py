"""The `initial` and `noise` sections: all that is random."""

from collections.abc import Container

import sympy
from sympy import Symbol

from fem_rd.config import keys
from fem_rd.config.data_entries import names_file, read_file_values
from fem_rd.config.entries import Entry
from fem_rd.config.numbers import read_positive
from fem_rd.config.scope import Dependence, Scope
from fem_rd.config.setting import Setting
from fem_rd.model.model import Model
from fem_rd.scenario import EarlierResult, Noise, Start


def with_default_starts(entry: Entry, model: Model, declared: Container[str]) -> Entry:
    """An entry for every species: its own, else the earlier result, else the disturbed equilibrium.

    That of a constrained species is only a first guess, and is by default 0.
    """
    species = model.declared
    given = entry.map((*species, "from"), "species")
    earlier = given["from"] if "from" in given and "from" not in species else None

    def default(name: str) -> Entry:
        if earlier:
            return Entry({"from": earlier}, earlier.place, earlier.folder)
        if model.species.index(name) in model.constrained:
            return entry.child(name, "0")
        if f"{name}_eq" in declared:
            raise entry.error(f"{name} has no start, and {name}_eq is a name of your own", "Give its start here.")
        return entry.child(name, f"{name}_eq*(1 + uniform(-0.01, 0.01))")

    return Entry({name: given.get(name) or default(name) for name in species}, entry.place, entry.folder)


def read_starts(entry: Entry, model: Model, setting: Setting) -> tuple[Start, ...]:
    """One for each species, from an entry for each that is declared."""
    given = {model.shown[i]: read_start(item, i, setting) for i, item in enumerate(entry.map().values())}
    return tuple(given.get(species) or Start(sympy.S.Zero, place) for species, place in enumerate(model.places))


def read_start(entry: Entry, species: int, setting: Setting) -> Start:
    """The start of one species: a formula, a table or a map, an array, a function or an earlier result."""
    scope = setting.scope
    if names_file(entry):
        return Start(read_file_values(entry, ("initial", scope.species[species]), setting), entry.place)
    if entry.is_map:
        given = entry.map(("from", "array", "table", "raster", "polygon"))
        if len(given) != 1:
            raise entry.error("a start has one source", "Write an expression, {from: FOLDER} or {array: FILE.npy}.")
        if "array" in given:
            return Start(given["array"].array(), entry.place)
        source = given["from"]
        return Start(EarlierResult(source.value if hasattr(source.value, "summary") else source.path()), entry.place)
    if entry.is_nodal:
        return Start(entry.nodal(), entry.place)
    allowed = Dependence.PLACE | Dependence.TIME | Dependence.EQUILIBRIUM | Dependence.RANDOM
    return Start(scope.read(entry, allowed, stream=(0, species)), entry.place)


def read_noise(entry: Entry, scope: Scope) -> tuple[Noise, ...]:
    """The `noise` section."""
    terms = []
    for name, item in entry.map(scope.species, "species").items():
        given = item.map(("amplitude", "length", "interpretation")) if item.is_map else {"amplitude": item}
        if "amplitude" not in given:
            raise item.error("the noise has no amplitude", "Write {amplitude: 0.01, length: 2}.")
        amplitude = scope.read(
            given["amplitude"], Dependence.PLACE | Dependence.TIME | Dependence.SPECIES | Dependence.EQUILIBRIUM
        )
        length = read_positive(given["length"], scope) if "length" in given and scope.number(given["length"]) else 0.0
        sense = given.get("interpretation")
        is_stratonovich = sense is not None and sense.choice(keys.CHOICES["interpretation"], keys.ALIASES) != "ito"
        is_stratonovich &= amplitude.has(Symbol(name))  # or else the two agree
        if is_stratonovich and not length:
            raise item.error(
                "Stratonovich noise that is white in space has no meaning: its drift grows without bound as the mesh "
                "is refined",
                "Give it a correlation `length`, or use Itô's interpretation.",
            )
        terms.append(Noise(scope.positions[name], amplitude, length, item.place, is_stratonovich))
    return tuple(terms)
