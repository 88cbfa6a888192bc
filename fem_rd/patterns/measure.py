"""Classifies the pattern of each species in a result, and measures its wavenumber, period and speed."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.result import Result, has_moved, is_stretched, mesh_of, start_of, traces_of
from fem_rd.io.tracks import traced_in
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import submesh
from fem_rd.patterns import trends
from fem_rd.patterns.drift import drift_velocity
from fem_rd.patterns.final_field import FinalField
from fem_rd.patterns.fronts import SOLITARY_WAVES, solitary_wave
from fem_rd.patterns.history import History
from fem_rd.patterns.motion import Motion, classify_motion
from fem_rd.patterns.scaling import standardised
from fem_rd.patterns.spirals import has_spirals
from fem_rd.patterns.support import Support

_ROUNDING = 1e-11  # relative to the values: many steps' worth of rounding error
_STEADY_REMNANT = 1e-5  # what a slowly decaying mode leaves when a run stops as steady
_UNIFORM_SYNCHRONY = 0.99  # the synchrony of an oscillation that is uniform to the eye
_WAVE_COHERENCE = 0.85  # the coherence of irregular motion in which waves can still be told
_MIN_SAMPLES_PER_CYCLE = 2.5
_SAME_PLACES = 0.7  # the correlation over the nodes between two species that show one structure
_OPPOSITES = {"spots": "holes", "holes": "spots", "hump": "dip", "dip": "hump"}
_CLEARER_KINDS = {"irregular": ("spots", "holes", "mixed", "stripes"), "stripes": ("spots", "holes")}


@dataclass(frozen=True)
class Pattern:
    """A species' entry in `summary["pattern"]`. docs/patterns.md describes each field."""

    kind: str
    motion: str
    wavenumber: float | None = None
    period: float | None = None
    roundness: float | None = None
    structure: str | None = None
    speed: float | None = None
    velocity: list[float] | None = None
    advancing: bool | None = None
    trend: str | None = None


def measure(result: Result, expected_period: float | None = None) -> dict[str, dict[str, Any]]:
    """For each species its `kind`, `motion`, `wavenumber`, `period` and finer measures, as summary.json holds them.

    `roundness` runs from 1 for spots, through 0 for stripes, to −1 for holes. Samples too far apart give a false
    period and drift, and cannot show that they do: with `expected_period`, these are left out instead.
    """
    mesh, (times, traces) = mesh_of(result), traces_of(result)
    times, columns = times - start_of(result), traced_in(mesh, result.species)[1]
    supports: dict[Mesh, Support] = {}  # by compartment
    histories = []
    for index, name in enumerate(result.species):
        if (own := submesh(mesh, name).mesh) not in supports:
            supports[own] = Support.of(mesh, name, result[name])
        histories.append(History.of(result, name, supports[own], (times, traces[:, index, columns[name]])))
    patterns = [_pattern(history) for history in histories]
    interval = np.diff(times[-3:]).max(initial=0)
    is_aliased = expected_period is not None and expected_period < _MIN_SAMPLES_PER_CYCLE * interval
    measures = {}
    for history, pattern in zip(histories, patterns, strict=True):
        for other, partner in zip(histories, patterns, strict=True):
            if other.support is history.support:
                pattern = _reconciled(pattern, partner, (history, other), history.support.weights)
        if is_aliased and pattern.motion == "periodic":
            pattern = replace(pattern, period=None, speed=None, velocity=None)
        if pattern.speed and _may_have_grown(result):  # the traced nodes have not kept their distances
            pattern = replace(pattern, speed=None, velocity=None)
        measures[history.species] = asdict(pattern)
    return measures


def _may_have_grown(result: Result) -> bool:
    """A single frame cannot show that a stretched habitat has kept its size."""
    return has_moved(result) or (is_stretched(result) and len(result.times) == 1)


def _pattern(history: History) -> Pattern:
    """One species' pattern, judged by itself."""
    is_steady = history.result.summary.get("steady")  # it may have stopped before there were samples to judge by
    motion, is_uniform, trend = _motion(history, history.support.weights)
    if is_steady:
        motion, trend = Motion("stationary"), None
        is_uniform |= history.spread <= _STEADY_REMNANT
    elif trend == "fading" and trends.is_remnant(history.traces, history.spread, history.level):
        is_uniform = True
    name, period = "transient" if trend else motion.name, motion.cycle if motion.name == "periodic" else None
    if is_uniform:
        return Pattern("uniform", name, period=period, trend=trend)
    if history.mesh.dimension == 0:  # the ends of an interval differ
        return Pattern("stripes", name, period=period, roundness=0.0, structure="gradient", trend=trend)

    final = FinalField.of(history.mesh, history.domain, history.values, history.support.weights)
    final = replace(final, is_closed_membrane=history.support.is_closed_membrane)
    found = Pattern("waves", name, final.wavenumber, period, trend=trend)
    if is_steady:
        return replace(found, **asdict(final.shape))
    if travelling := _travelling(found, history, final, motion):
        return travelling
    # The flaws of a settled pattern may creep, but a single patch has none.
    if motion.name == "stationary" and trends.keeps_changing(history.times, history.traces) and final.is_single_patch:
        found = replace(found, motion="transient")
    return replace(found, **asdict(final.shape))


def _motion(history: History, weights: Floats) -> tuple[Motion, bool, str | None]:
    """A species' motion, whether it ends uniform in space, and the trend of its contrast."""
    times, traces, values = history.times, history.traces, history.values
    spread, level = history.spread, history.level
    rounding = max(_ROUNDING * level, 1e-14 * np.abs(traces[len(traces) // 2 :]).max(), 1e-100)
    contrast = float(np.sqrt(np.sum(weights * (values - np.sum(weights * values)) ** 2)))
    is_uniform = spread <= rounding or trends.has_faded(times, traces, spread, level)
    motion = classify_motion(times, traces, 0.0 if is_uniform else contrast, rounding)
    swing = np.ptp(traces[len(traces) // 2 :])
    if is_uniform or (motion.synchrony >= _UNIFORM_SYNCHRONY and spread < 0.5 * swing):
        return motion, True, None
    if motion.name in ("periodic", "irregular"):
        return motion, False, None
    trend = trends.amplitude_trend(times, traces, spread, motion.name == "transient")
    if trends.is_undecided(times, traces, level):
        motion = replace(motion, name="transient")
    return motion, False, trend


def _travelling(waves: Pattern, history: History, final: FinalField, motion: Motion) -> Pattern | None:
    """The pattern, if it does not stay in place. `waves` holds what is known already."""
    travels = motion.oscillates and motion.static_share < 0.5
    drifting = _drifting(waves, history, final, travels)
    if drifting and drifting.kind != "waves":  # the phase of two species winds round each spot that drifts
        return drifting
    if travels and motion.name == "irregular" and motion.coherence < _WAVE_COHERENCE and not drifting:
        return replace(waves, kind="irregular")
    # The phase of two species also winds round a point where two invasions meet.
    # On a growing habitat, the nodes cycle too as spots split.
    has_cycled = motion.name == "transient" and history.has_cycled and not _may_have_grown(history.result)
    if (travels or has_cycled) and any(
        has_spirals(final.simplices, final.standard, final.standardise(lagging), motion.name == "periodic")
        for lagging in _lagging_fields(history)
    ):
        return replace(waves, kind="spirals")
    if drifting or travels:
        return drifting or waves
    if motion.name != "periodic" and (wave := solitary_wave(history, final, motion.name == "stationary")):
        return replace(waves, motion="transient", trend=None, **asdict(wave))
    return None


def _drifting(waves: Pattern, history: History, final: FinalField, travels: bool) -> Pattern | None:
    """The pattern, if it is a lattice or stripes that move as a whole, or one pulse that keeps going round."""
    if (velocity := drift_velocity(history, final.wavenumber)) is None:
        return None
    # A steady drift is ordered, even where its direction lets no node see the same values twice.
    motion = {"stationary": "transient", "irregular": "periodic"}.get(waves.motion, waves.motion)
    drifting = replace(waves, motion=motion, speed=float(np.linalg.norm(velocity)), velocity=velocity.tolist())
    shape, is_lone = final.shape, final.is_lone
    if is_lone and not (travels and final.is_single_wave):
        return replace(drifting, structure="pulse") if travels else None
    if shape.kind == "irregular":
        return None
    if shape.kind == "stripes" or is_lone:
        return replace(drifting, structure="drifting stripes")
    return replace(drifting, kind=shape.kind, roundness=shape.roundness, structure="drifting lattice")


def _lagging_fields(history: History) -> Iterator[Floats]:
    """Fields that may lag behind this one in its cycle: the other species that live where it does, or else its past."""
    result, name = history.result, history.species
    others = (history.support.restrict(result[other]) for other in result.species if other != name)
    beside = [values for values in others if not np.isnan(values).any()]
    yield from beside
    if not beside and len(result.times) > 1 and result.times[-2] >= (start_of(result) + result.time) / 2:
        yield history.support.restrict(result.frame(-2)[name])


def _reconciled(own: Pattern, partner: Pattern, histories: tuple[History, History], weights: Floats) -> Pattern:
    """A species' pattern, renamed if a partner shows the same structure more clearly.

    A slow species trails behind a wave without keeping its form, and one that diffuses fast blurs spots together.
    """
    if own.kind == partner.kind or "uniform" in (own.kind, partner.kind):
        return own
    if partner.structure in SOLITARY_WAVES and own.kind != "spirals" and own.motion == partner.motion:
        swings = [np.ptp(history.traces[history.second_half], axis=0) for history in histories]
        if _correlation(swings, np.full(len(swings[0]), 1 / len(swings[0]))) >= _SAME_PLACES:
            return replace(partner, wavenumber=own.wavenumber, advancing=None, period=own.period)
    elif partner.kind in _CLEARER_KINDS.get(own.kind, ()) and own.motion == partner.motion and not partner.speed:
        correlation = _correlation([history.values for history in histories], weights)
        if correlation >= _SAME_PLACES:
            return replace(own, kind=partner.kind, roundness=partner.roundness, structure=partner.structure)
        if correlation <= -_SAME_PLACES:
            kind, structure = (_OPPOSITES.get(name, name) for name in (partner.kind, partner.structure or ""))
            return replace(own, kind=kind, roundness=0.0 - (partner.roundness or 0), structure=structure or None)
    return own


def _correlation(fields: list[Floats], weights: Floats) -> float:
    return float(weights @ (standardised(fields[0], weights) * standardised(fields[1], weights)))
