"""The theory as a JSON document and as tables. In JSON, what is infinite is null."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fem_rd.analysis.diagram import Diagram, Vertex
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.habitat_modes import HabitatModes
from fem_rd.analysis.habitat_thresholds import HabitatThreshold
from fem_rd.analysis.linearise import kernel_dimension
from fem_rd.analysis.lyapunov import criticality
from fem_rd.analysis.peaks import Mode, leading_roots
from fem_rd.analysis.stability import Stability
from fem_rd.analysis.theory import Theory
from fem_rd.analysis.thresholds import Threshold
from fem_rd.analysis.transforms import Complexes
from fem_rd.analysis.wavenumbers import natural_wavenumbers
from fem_rd.analysis.weighted_inputs import inputs_of, is_kernel
from fem_rd.arrays import Floats

Record = dict[str, Any]
Table = list[Sequence[Any]]  # the first row names the columns


def document(theory: Theory) -> Record:
    """The contents of analysis.json."""
    listed, species = theory.listed, theory.model.declared
    found: Record = {
        "format": 1,
        "title": theory.title,
        "parameters": {symbol.name: value for symbol, value in theory.model.values.items()},
        "equilibria": [
            _equilibrium(equilibrium) | {"named": listed.named and index == 0, "isolated": listed.isolated[index]}
            for index, equilibrium in enumerate(theory.equilibria)
        ],
        "complete": listed.complete and len(theory.equilibria) == len(listed.states),
        "habitat": theory.habitat and _habitat(theory.habitat),
    }
    ranges = [theory.scan.range] if theory.scan else theory.diagram.ranges if theory.diagram else []
    found["vary"] = {over.parameter: [over.low, over.high] for over in ranges}
    if theory.scan:
        found["thresholds"] = [_threshold(threshold, species) for threshold in theory.scan.thresholds]
    if theory.habitat_thresholds is not None:
        found["habitat_thresholds"] = [_habitat_threshold(each, species) for each in theory.habitat_thresholds]
    if any(map(is_kernel, inputs_of(theory.model))):
        found["kernel_dimension"] = kernel_dimension(theory.model)
    if theory.diagram:
        found["diagram"] = _diagram(theory.diagram)
    return dict(_json_value(found | {"notes": theory.notes}))


def _json_value(value: Any) -> Any:
    """A value in JSON's types. A complex number is [real, |imaginary|], and what is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        return _json_value(value.tolist())
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, complex):
        return _json_value([value.real, abs(value.imag)])
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value


def _equilibrium(equilibrium: Equilibrium) -> Record:
    found: Record = {
        "state": dict(zip(equilibrium.model.declared, equilibrium.state, strict=False)),
        "regime": equilibrium.regime,
    }
    if (stability := equilibrium.stability) is None:
        empty = (
            "uniform_root",
            "fastest",
            "stationary_band",
            "stationary_bands",
            "unstable_bands",
            "jacobian",
        )
        return found | dict.fromkeys(empty)
    bands, fastest = stability.stationary_bands, stability.fastest
    if stability.linear.with_means:
        found["long_wave_root"] = complex(stability.long_wave_roots[0])
    return found | {
        "uniform_root": stability.uniform.root,
        "fastest": _mode(fastest, stability),
        "stationary_band": next((b for b in bands if b[0] <= fastest.k <= b[1]), bands[0] if bands else None),
        "stationary_bands": bands,
        "unstable_bands": stability.unstable_bands,
        "jacobian": stability.linear.uniform.jacobian,
    }


def _mode(mode: Mode, stability: Stability) -> Record:
    found: Record = {"k": mode.k, "root": mode.root, "wavelength": mode.wavelength, "period": mode.period}
    if not stability.linear.isotropic and mode.wavelength:
        found["direction"] = -mode.direction if mode.root.imag else mode.direction  # that of the crests
        if stability.linear.flows.any():
            found |= {"velocity": mode.velocity, "speed": mode.root.imag / mode.k}
    return found


def _habitat(habitat: HabitatModes) -> Record:
    return {
        "equilibrium": habitat.equilibrium,
        "unstable": habitat.unstable,
        "too_small": habitat.too_small,
        "lowest_k": habitat.lowest,
        "modes": [{"k": mode.k, "root": mode.root, "index": mode.index} for mode in habitat.modes],
    }


def _threshold(threshold: Threshold, species: Sequence[str]) -> Record:
    onset = threshold.onset
    found = {"kind": onset.kind, "value": threshold.value, "k": onset.k, "omega": onset.omega}
    if onset.kind == "hopf":
        found |= {"criticality": criticality(threshold.lyapunov), "lyapunov": threshold.lyapunov}
    if onset.velocity:
        found["velocity"] = onset.velocity
    below, above = threshold.regimes
    return found | {"state": dict(zip(species, threshold.state, strict=False)), "below": below, "above": above}


def _habitat_threshold(threshold: HabitatThreshold, species: Sequence[str]) -> Record:
    return {
        "kind": threshold.kind,
        "value": threshold.value,
        "mode": threshold.mode,
        "k": threshold.k,
        "omega": threshold.omega,
        "grows": "above" if threshold.grows_above else "below",
        "state": dict(zip(species, threshold.state, strict=False)),
    }


def _diagram(diagram: Diagram) -> Record:
    def at(values: Iterable[float]) -> Record:
        return {over.parameter: value for over, value in zip(diagram.ranges, values, strict=True)}

    def vertex(point: Vertex) -> Record:
        return {"at": at(point.values), "k": point.k, "omega": point.omega}

    return {
        "regions": [{"regime": r.regime, "inside": at(r.inside), "share": r.share} for r in diagram.regions],
        "crossings": [{"kind": c.kind} | vertex(c.vertices[0]) for c in diagram.crossings],
        "curves": [{"kind": c.kind, "points": [v.values for v in c.vertices]} for c in diagram.curves],
    }


def dispersion_curve(stability: Stability, count: int = 300) -> tuple[Floats, Complexes]:
    """The rightmost root along the fastest direction, over the wavenumbers at which anything happens."""
    bands = (*stability.unstable_bands, *stability.stationary_bands)
    wavenumbers = [edge * (3 if band[1] == math.inf else 1.25) for band in bands for edge in band]
    wavenumbers += [1.8 * mode.k for mode in stability.peaks[:1] if not stability.grows or mode is stability.fastest]
    low, high = natural_wavenumbers(stability.linear)
    k_max = max((k for k in wavenumbers if 0 < k < math.inf), default=2 * math.sqrt(low * high))
    if math.isfinite(ripple := stability.linear.ripple):  # no more ripples than the points can show
        fastest = stability.fastest.k if stability.fastest.wavelength else 0
        k_max = min(max(k_max, 2 * ripple), max(12 * ripple, 1.8 * fastest))
    k = np.linspace(0, k_max, count)
    return k, leading_roots(stability.linear, np.outer(k, stability.fastest.direction))


def _heading(columns: Sequence[str]) -> list[str]:
    """The columns, with `parameters.k` shortened to `k` unless the table has a `k` of its own."""
    return [column if (short := column.rpartition(".")[2]) in columns else short for column in columns]


def tables(theory: Theory) -> dict[str, Table]:
    """The CSV tables of an analysis, by the stems of their file names."""
    found: dict[str, Table] = {}
    species = [f"species.{name}" for name in theory.model.declared]
    if theory.principal and (stability := theory.principal.stability):
        k, roots = dispersion_curve(stability)
        if stability.linear.with_means:  # two rows at k = 0: the uniform mode, and the limit of long waves
            k, roots = np.r_[0, k], np.r_[stability.uniform.root, roots]
        found["dispersion"] = [("k", "growth", "omega"), *np.c_[k, roots.real, abs(roots.imag)].tolist()]
    if scan := theory.scan:
        varied = f"parameters.{scan.range.parameter}"
        rows = [
            (t.onset.kind, t.value, *t.onset[1:3], criticality(t.lyapunov), *t.state[: len(species)])
            for t in scan.thresholds
        ]
        found["thresholds"] = [("kind", varied, "k", "omega", "criticality", *species), *rows]
        found["branches"] = [("branch", varied, "regime", *species)]
        for number, branch in enumerate(scan.branches):
            found["branches"] += [
                (number, value, equilibrium.regime, *equilibrium.state[: len(species)]) for value, equilibrium in branch
            ]
        if theory.habitat_thresholds is not None:
            found["habitat-thresholds"] = [("kind", varied, "mode", "k", "omega", "grows")]
            for each in theory.habitat_thresholds:
                mode, side = " ".join(map(str, np.ravel(each.mode))), "above" if each.grows_above else "below"
                found["habitat-thresholds"].append((each.kind, each.value, mode, each.k, each.omega, side))
    if diagram := theory.diagram:
        names = [f"parameters.{over.parameter}" for over in diagram.ranges]
        found["diagram"] = [("curve", "kind", *names, "k", "omega", "criticality")]
        for number, curve in enumerate((*diagram.curves, *diagram.crossings)):
            found["diagram"] += [(number, curve.kind, *v.values, v.k, v.omega, v.criticality) for v in curve.vertices]
        found["regions"] = [("region", "regime", "ring", *names)]
        for number, region in enumerate(diagram.regions):
            for index, ring in enumerate(region.rings):
                found["regions"] += [(number, region.regime, index, *point) for point in ring.tolist()]
    return {stem: [_heading(table[0]), *table[1:]] for stem, table in found.items()}
