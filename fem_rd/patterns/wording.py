"""A measured pattern as a phrase."""

import math
from typing import Any

from fem_rd.patterns.fronts import SOLITARY_WAVES

_SINGLE = (*SOLITARY_WAVES, "hump", "dip", "gradient")  # these do not repeat, so have no wavelength


def in_words(pattern: dict[str, Any]) -> str:
    """A species' entry in `summary["pattern"]` as a phrase, such as "spots, stationary, wavenumber 1.82 (…)".

    An earlier release's summary and a sweep's table lack the finer measures.
    """
    kind, motion, wavenumber = pattern["kind"], pattern["motion"], pattern["wavenumber"]
    parts = [kind] if kind == motion else [kind, motion]
    if structure := pattern.get("structure"):
        parts.append(_structure_in_words(structure, pattern))
    if trend := pattern.get("trend"):
        parts.append("a fading remnant" if kind == "uniform" else f"still {trend}")
    if wavenumber and structure not in _SINGLE:
        parts.append(f"wavenumber {wavenumber:.3g} (wavelength {2 * math.pi / wavenumber:.3g})")
    if pattern["period"]:
        parts.append(f"period {pattern['period']:.4g}")
    return ", ".join(parts)


def _structure_in_words(structure: str, pattern: dict[str, Any]) -> str:
    speed = f" at speed {pattern['speed']:.3g}" if pattern["speed"] else ""
    if structure not in _SINGLE:
        return f"drifting{speed}"
    if structure not in SOLITARY_WAVES:
        return f"a single {structure}"
    verb = {True: "advancing", False: "retreating", None: "travelling"}[pattern["advancing"]]
    return f"a {structure} {verb}{speed}"
