"""The `output` section."""

from fem_rd.config import keys
from fem_rd.config.entries import Entry
from fem_rd.config.numbers import only_one, read_positive
from fem_rd.config.scope import Dependence, Scope
from fem_rd.config.setting import Setting
from fem_rd.config.times import read_duration, read_moment
from fem_rd.scenario import Output, RecordedFlux, RecordedIntegral, Transect

MAX_FRAMES, MAX_SAMPLES = 100_000, 100_000_000


def read_output(entry: Entry, setting: Setting) -> Output:
    """The `output` section."""
    given, time, scope, places = entry.map(keys.OUTPUT), setting.time, setting.scope, setting.places

    def interval(key: str, most: int) -> float | None:
        if key not in given:
            return None
        value = read_duration(given[key], time, scope)
        if time.has_end and time.duration / value > most:
            raise given[key].error(f"this asks for {time.duration / value:.3g} records", f"The limit is {most:,}.")
        return value

    listed = only_one(given, "every", "times") == "times"
    times = sorted({read_moment(item, time.calendar, scope) for item in given["times"].items()}) if listed else []
    if times and times[0] < time.start:
        raise given["times"].error(f"a time is {times[0]:g}", f"Times must be {time.start:g} or more.")
    probes = places.sites(given["probes"], ("output", "probes")) if "probes" in given else ()
    lines = tuple(
        Transect(name, tuple(map(places.location, line.items(2))), line.place)
        for name, line in (given["lines"].map() if "lines" in given else {}).items()
    )
    allowed = Dependence.PLACE | Dependence.TIME | Dependence.SPECIES | Dependence.EQUILIBRIUM
    integrals = tuple(
        RecordedIntegral(name, scope.read(item, allowed), item.place)
        for name, item in (given["integrals"].map() if "integrals" in given else {}).items()
    )
    return Output(
        every=interval("every", MAX_FRAMES),
        times=tuple(times) if listed else None,
        sample=interval("sample", MAX_SAMPLES),
        probes=probes,
        integrals=integrals,
        lines=lines,
        arrival={
            scope.positions[name]: scope.number(level)
            for name, level in (given["arrival"].map(scope.species, "species") if "arrival" in given else {}).items()
        },
        fluxes=tuple(_read_flux(*pair, scope) for pair in (given["fluxes"].map() if "fluxes" in given else {}).items()),
        checkpoint=read_positive(given["checkpoint"], scope) if "checkpoint" in given else Output.checkpoint,
        report=given["report"].flag() if "report" in given else Output.report,
    )


def _read_flux(name: str, entry: Entry, scope: Scope) -> RecordedFlux:
    """The species may be left out if there is just one."""
    given = entry.map(("boundary", "species"))
    if "boundary" not in given or ("species" not in given and len(scope.species) > 1):
        raise entry.error(
            "a flux needs a boundary and a species", f"Write {{boundary: all, species: {scope.species[0]}}}."
        )
    species = given["species"].species(scope.species) if "species" in given else scope.species[0]
    return RecordedFlux(name, given["boundary"].text(), scope.positions[species], entry.place)
