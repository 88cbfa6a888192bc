"""The `boundary` section."""

from dataclasses import replace

import sympy
from sympy import Expr

from fem_rd.config.data_entries import names_file, read_file_values
from fem_rd.config.entries import Entry
from fem_rd.config.keys import ALIASES, SIDE, WHOLE_EDGE
from fem_rd.config.non_local import with_means_as_inputs
from fem_rd.config.numbers import only_one
from fem_rd.config.scope import Dependence
from fem_rd.config.setting import Setting
from fem_rd.mesh.structured import SIDES
from fem_rd.model.symbols import COORDINATES
from fem_rd.scenario import Boundary, Condition, HeldValue

_INSIDE = "inside"  # the whole habitat, unless the mesh has a part of that name

_KNOWN = Dependence.PLACE | Dependence.TIME | Dependence.EQUILIBRIUM
_IN_FLUXES = _KNOWN | Dependence.SPECIES | Dependence.NON_LOCAL | Dependence.REDUCTION


def read_boundary(entry: Entry, setting: Setting) -> Boundary:
    """The periodic axes and the conditions of a `boundary` section."""
    scope, domain = setting.scope, setting.domain
    mesh = domain.mesh if domain else None
    if entry.is_text:
        word = entry.choice(WHOLE_EDGE, ALIASES)
        if word == "periodic":
            return Boundary(tuple(range(scope.dimension)), place=entry.place)
        return Boundary(place=entry.place, everywhere=word)
    parts, axes = entry.map(), "xyz"[: scope.dimension]
    joined = parts.pop("periodic").items() if "periodic" in parts else []
    edges = {*(mesh.boundaries if mesh else ()), *(name for pair in SIDES for name in pair)}
    names = [*(mesh.regions if mesh else ()), *(region.name for region in (domain.regions if domain else ()))]
    regions = {_INSIDE: None, **{name: name for name in names}}
    conditions, held = [], []
    for part, given in parts.items():
        by_species = dict.fromkeys(scope.species, given) if given.is_text else given.map(scope.species, "species")
        if not by_species:
            raise given.error("no condition is given", f"Write, for example, {{{scope.species[0]}: {{value: 0}}}}.")
        for name, item in by_species.items():
            if part in regions and part not in edges:
                held.append(_held_value(part, scope.positions[name], item, setting, region=regions[part]))
            else:
                condition = _condition(part, scope.positions[name], item, setting)
                conditions.append(replace(condition, is_for_all=given.is_text))
    return Boundary(
        tuple(sorted({axes.index(axis.choice(tuple(axes))) for axis in joined})),
        tuple(conditions),
        entry.place,
        held=tuple(held),
    )


def with_model_conditions(own: Entry, inherited: Entry) -> Entry:
    """A scenario's section, laid over a model file's. It replaces a condition only on the same part and species."""
    if inherited.is_text:
        return own
    parts = inherited.map()
    for name, entry in ({"all": own} if own.is_text else own.map()).items():
        if (entry.is_text and parts.get(name, entry).is_map) or own.is_text:
            remedy = "Write the conditions part by part and species by species, and periodic axes as `periodic: [x]`."
            raise entry.error("one word for all would replace the model's own conditions", remedy)
        is_merged = name in parts and parts[name].is_map and entry.is_map
        parts[name] = Entry(parts[name].map() | entry.map(), entry.place, entry.folder) if is_merged else entry
    return Entry(parts, own.place, own.folder)


def _held_value(part: str, species: int, entry: Entry, setting: Setting, *, region: str | None) -> HeldValue:
    scope = setting.scope
    if not (entry.is_map and "value" in entry.map()):
        remedy = "Write {value: …}. A source there belongs in the equation."
        raise entry.error(f"'{part}' is no boundary but a region, on which only a value can be held", remedy)
    given = entry.map(("value", "where"))
    if not (region or "where" in given):
        raise entry.error("the value would be held everywhere", "Say where, as in {value: 0, where: x < 1}.")
    where = scope.read(given["where"], Dependence.PLACE) if "where" in given else sympy.S.One
    scope.settled |= where.free_symbols.difference(COORDINATES)
    value = _amount(given["value"], (part, scope.species_at(species), "value"), setting)
    return HeldValue(Condition(part, species, "value", value, entry.place), region, where)


def _condition(part: str, species: int, entry: Entry, setting: Setting) -> Condition:
    scope = setting.scope
    if entry.is_text and entry.text()[:1].isalpha():
        word = entry.choice(SIDE, ALIASES)
        return Condition(part, species, "flux" if word == "zero-flux" else word, sympy.S.Zero, entry.place)
    if entry.is_map and "where" in entry.map():
        remedy = (
            f"Write it under `{_INSIDE}`, as in {_INSIDE}: {{{scope.species_at(species)}: {{value: 0, where: x < 1}}}}."
        )
        raise entry.error("`where` chooses a part of the habitat, and not of a boundary", remedy)
    given = entry.map(("value", "flux"))
    kind = only_one(given, "value", "flux")
    if kind is None:
        raise entry.error("no condition is given", "Write {value: …}, {flux: …}, zero-flux, zero-gradient or outflow.")
    return Condition(
        part, species, kind, _amount(given[kind], (part, scope.species_at(species), kind), setting), entry.place
    )


def _amount(entry: Entry, key: tuple[str, str, str], setting: Setting) -> Expr:
    """A value or a flux, as a formula or from a file. `key` is the part, the species and which of the two it is."""
    if names_file(entry):
        return read_file_values(entry, ("boundary", *key), setting)
    if key[-1] != "flux":
        return setting.scope.read(entry, _KNOWN)
    return with_means_as_inputs(setting.scope.read(entry, _IN_FLUXES), setting.scope, entry.place)
