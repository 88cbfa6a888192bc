"""The document of an analysis, as text for a person."""

import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from fem_rd.analysis.stability import REGIMES

Record = Mapping[str, Any]
_MOST_EQUILIBRIA = 8  # that are described
_MOST_BANDS, _MOST_OF_HABITAT = 3, 24


def describe(document: Record) -> str:
    """The text that `fem-rd analyse` prints."""
    found = document["equilibria"]
    count = "1 equilibrium" if len(found) == 1 else f"{len(found) or 'No'} equilibria"
    lines = [document["title"], *_wrapped(_values(document["parameters"], 6), "  "), ""]
    certain = ", and there are no more" if document["complete"] and found else ""
    lines.append(f"{count} without a negative density{certain}")
    names = {*document["parameters"], *(name for record in found for name in record["state"])}
    k, omega = "wavenumber" if "k" in names else "k", frequency_symbol(names)
    for index, record in enumerate(found[:_MOST_EQUILIBRIA]):
        lines += _equilibrium(record, k)
        if document["habitat"] and document["habitat"]["equilibrium"] == index:
            lines += _habitat(document["habitat"], k)
    if len(found) > _MOST_EQUILIBRIA:
        lines.append(f"  and {len(found) - _MOST_EQUILIBRIA} more, which the JSON document lists")
    if "thresholds" in document and (document["thresholds"] or "habitat_thresholds" not in document):
        lines += ["", *_thresholds(document, k, omega)]
    if "habitat_thresholds" in document:
        lines += ["", *_habitat_thresholds(document, k, omega)]
    if "diagram" in document:
        lines += ["", *_diagram(document["diagram"], document["vary"], k, omega)]
    if document["notes"]:
        lines += ["", *(line for note in document["notes"] for line in _wrapped(f"Note: {note}", ""))]
    return "\n".join(lines)


def frequency_symbol(names: Collection[str]) -> str:
    """ω, or the word where a species or parameter has that name."""
    return "frequency" if "ω" in names or "omega" in names else "ω"


def _equilibrium(record: Record, k: str) -> Iterator[str]:
    regime, name = record["regime"], next(iter(record["state"]))
    yield f"  {_values(record['state'], 9)}{f'  (named by {name}_eq)' * record['named']}"
    yield _row("regime", f"{regime}: {REGIMES[regime]}" if regime else "unknown: there is no Jacobian")
    if regime is None:
        return
    yield _row("root at k = 0" if k == "k" else "uniform root", _root(record["uniform_root"]))
    if regime == "unstable" and not record["named"]:
        return
    if "long_wave_root" in record:
        yield _row("longest waves", f"root {_root(record['long_wave_root'])}, as no mean acts on them")
    mode = record["fastest"]
    if mode["k"] != 0:
        wavelength = f" (wavelength {mode['wavelength']:.6g})" if mode["wavelength"] else ""
        yield _row("fastest mode", f"{k} = {_number(mode['k'], 6)}{wavelength}, root {_root(mode['root'])}")
    if mode["period"]:
        yield _row("period", f"{mode['period']:.6g}")
    if mode.get("speed"):
        yield _row("drift", f"speed {mode['speed']:.6g}, towards {_direction(mode['direction'])}")
    elif "direction" in mode:
        yield _row("wavevector", f"along {_direction(mode['direction'])}")
    if record["stationary_bands"]:
        yield _row("stationary band", _bands(record["stationary_bands"], k))
    if record["unstable_bands"] and _bands(record["unstable_bands"], k) != _bands(record["stationary_bands"], k):
        yield _row("unstable band", _bands(record["unstable_bands"], k))


def _habitat(habitat: Record, k: str) -> Iterator[str]:
    count, first = habitat["unstable"], habitat["modes"][0]
    text = "1 mode grows" if count == 1 else f"{'infinitely many' if count is None else count or 'no'} modes grow"
    if habitat["too_small"]:
        text += f"; it is too small for a pattern (its lowest {k} is {_number(habitat['lowest_k'], 6)})"
    elif count != 0:
        index = f", {_vector(first['index'])} half-waves" if first["index"] and first["k"] else ""
        text += f"; the fastest has {k} = {first['k']:.6g}{index}"
    yield _row("in this habitat", text)


def _thresholds(document: Record, k: str, omega: str) -> Iterator[str]:
    ((name, (low, high)),) = document["vary"].items()
    found = document["thresholds"]
    yield f"{'Thresholds' if found else 'No thresholds'} for {name} from {low:g} to {high:g}"
    for record in found:
        details = [f"{k} = {_number(record['k'], 9)}"] * (record["k"] != 0)
        details += [f"{omega} = {_number(record['omega'], 9)}"] * (record["omega"] != 0)
        details += [record["criticality"]] if record.get("criticality") else []
        details += [f"velocity {_vector(record['velocity'])}"] if "velocity" in record else []
        if record["below"] and record["above"] and record["below"] != record["above"]:
            details.append(f"{record['below']} → {record['above']}")
        details.append(f"at ({_values(record['state'], 4)})")
        yield f"  {record['kind']:<13}  {name} = {record['value']:<13.10g} {', '.join(details)}"


def _habitat_thresholds(document: Record, k: str, omega: str) -> Iterator[str]:
    ((name, (low, high)),), found = document["vary"].items(), document["habitat_thresholds"]
    yield f"{'Thresholds' if found else 'No thresholds'} of this habitat's modes for {name} from {low:g} to {high:g}"
    for record in found[:_MOST_OF_HABITAT]:
        mode = _vector(record["mode"]) if isinstance(record["mode"], list) else f"{record['mode']:g}"
        details = [f"mode {mode} {'begins' if record['grows'] == 'above' else 'ceases'} to grow"]
        details += [f"{k} = {record['k']:.6g}"] + [f"{omega} = {record['omega']:.6g}"] * (record["omega"] != 0)
        details += [f"at ({_values(record['state'], 4)})"] * (len(document["equilibria"]) > 1)
        yield f"  {record['kind']:<13}  {name} = {record['value']:<13.10g} {', '.join(details)}"
    if len(found) > _MOST_OF_HABITAT:
        yield f"  and {len(found) - _MOST_OF_HABITAT} more, which the JSON document lists"


def _diagram(diagram: Record, ranges: Record, k: str, omega: str) -> Iterator[str]:
    yield "Diagram of " + " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in ranges.items())
    for region in diagram["regions"]:
        regime = "state is absent" if region["regime"] == "none" else region["regime"]
        yield f"  {regime:<15}  {region['share']:5.1%} of the area, as at {_values(region['inside'], 4)}"
    for crossing in diagram["crossings"]:
        wave = f"{k} = {_number(crossing['k'], 6)}, {omega} = {_number(crossing['omega'], 6)}"
        yield f"  {crossing['kind']:<15}  point at {_values(crossing['at'], 10)}, {wave}"


def _row(label: str, text: str) -> str:
    return f"    {label:<15}  {text}"


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)


def _number(value: float | None, digits: int) -> str:
    return "∞" if value is None else f"{value:.{digits}g}"


def _values(values: Record, digits: int) -> str:
    return ", ".join(f"{name} = {_number(value, digits)}" for name, value in values.items())


def _vector(values: Sequence[float]) -> str:
    return f"({', '.join(f'{value:.4g}' for value in values)})"


def _direction(direction: Sequence[float]) -> str:
    along = [f"{'+' if part > 0 else '−'}{axis}" for part, axis in zip(direction, "xyz", strict=False) if part]
    return along[0] if len(along) == 1 else _vector(direction)


def _root(root: Sequence[float | None]) -> str:
    return _number(root[0], 6) + (f" ± {_number(root[1], 6)}i" if root[1] != 0 else "")


def _bands(bands: Sequence[Sequence[float | None]], k: str) -> str:
    listed = [f"{k} from {_number(low, 6)} to {_number(high, 6)}" for low, high in bands[:_MOST_BANDS]]
    further = [f"{len(bands) - _MOST_BANDS} more, up to {_number(bands[-1][1], 6)}"] if bands[_MOST_BANDS:] else []
    return " and ".join(listed + further)
