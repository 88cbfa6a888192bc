"""Finds a model's spatially uniform equilibria, and chooses the one that names such as `N_eq` refer to."""

from functools import reduce

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibrium_search import (
    distinct,
    multistart_search,
    nearest_on_continuum,
    neutral_directions,
    orthant_faces,
)
from fem_rd.model.evaluation import evaluate
from fem_rd.model.kinetics import Kinetics, newton
from fem_rd.model.model import Model
from fem_rd.model.non_local import INTEGRAL
from fem_rd.model.written_form import with_stages, without_stages

_STARTS = 96
_MAX_LISTED = 8


def equilibrium(model: Model) -> Floats:
    """The equilibrium nearest to the model's guess, or else the one with every density positive."""
    if model.chains:
        return with_stages(model, equilibrium(without_stages(model)))
    kinetics = _uniform_kinetics(model)
    if model.guess is not None:
        return _nearest_equilibrium(model, kinetics, guess_of(model))
    states = multistart_search(kinetics, orthant_faces(kinetics.signed), _STARTS)
    positive = states[(kinetics.signed | (states > 0)).all(-1)]
    continuum = any(len(neutral_directions(kinetics, state)) for state in positive[:_MAX_LISTED])
    if len(positive) == 1 and not continuum:
        return positive[0]
    if len(positive) > 1 and not continuum:
        raise ScenarioError(
            f"the model has {len(positive)} equilibria with every density positive: {_format_states(model, positive)}",
            f"Choose one with a guess, as in {_format_guess(model, positive[0])}.",
        )
    states = positive if continuum else equilibria(model)
    if continuum or any(len(neutral_directions(kinetics, state)) for state in states[:_MAX_LISTED]):
        raise ScenarioError(
            "the model's equilibria are not isolated but form a continuum, as where a total is conserved",
            f"Choose a point of it with a guess, as in {_format_guess(model, np.ones(len(model.species)))}.",
        )
    if not len(states):
        raise _no_equilibrium_error()
    if len(positive := states[(kinetics.signed | (states > 0)).all(-1)]) == 1:
        return positive[0]
    raise ScenarioError(
        f"the model has no equilibrium with every density positive, only {_format_states(model, states)}",
        f"Change the parameters, or choose one with a guess, as in {_format_guess(model, states[0])}. "
        "List under `signed` any species that may be negative.",
    )


def equilibria(model: Model, tries: int = 4 * _STARTS) -> Floats:
    """Every equilibrium with no negative density that `tries` starts find, as (equilibria, species).

    A continuum of equilibria gives many.
    """
    kinetics = _uniform_kinetics(model)
    all_faces = orthant_faces(np.ones_like(kinetics.signed))
    found = [
        multistart_search(kinetics, all_faces[:1], tries // 2),
        multistart_search(kinetics, all_faces[1:], tries // 2),
    ]
    return distinct(kinetics, np.concatenate(found))


def guess_of(model: Model) -> Floats:
    """The state that the scenario's `equilibrium` key gives, as numbers."""
    return np.array([float(evaluate(guess, model.values)) for guess in model.guess or ()])


def format_state(model: Model, state: Floats, digits: int = 6) -> str:
    """A state as messages write it, such as "N = 0.2, P = 0.13"."""
    return ", ".join(
        f"{name} = {value:.{digits}g}" for name, value in zip(model.declared, np.take(state, model.shown), strict=True)
    )


def require_one_habitat(model: Model, lack: str) -> None:
    """Refuse compartments, and an integral over a habitat of unknown size. `lack` is what follows for the model."""
    for species, compartment in model.compartments.items():
        raise ScenarioError(
            f"the model has compartments, with {model.species[species]} only in {compartment}, so {lack}",
            "`steady` finds a steady state and its stability, and `branch` follows it as a parameter varies.",
            compartment.place,
        )
    integrals = {value.symbol for value in model.non_local if value.kind == INTEGRAL}
    for species, part in model.formulas if integrals else ():
        if named := integrals & model.at_uniform_state((part,))[0].free_symbols:
            raise ScenarioError(
                f"{min(named, key=str)} depends on the size of the habitat, which is not known",
                "Give a `domain` with no `map`, or write the integral as a number times mean(…).",
                model.places[species] if model.places else None,
            )


def _uniform_kinetics(model: Model) -> Kinetics:
    """The model's kinetics. Raises ScenarioError if a reaction varies in space or time."""
    model.require_no_operator_terms("its uniform equilibria are not known")
    require_one_habitat(model, "it has no uniform equilibrium")
    for name, reaction in zip(model.species, model.undelayed, strict=True):
        if model.varies(reaction):
            raise ScenarioError(
                f"the reaction of {name} varies in space or time, so the model has no uniform equilibrium",
                "Give the values that you want as numbers or formulas, or make the parameters constant.",
            )
    return Kinetics.of(model)


def _nearest_equilibrium(model: Model, kinetics: Kinetics, guess: Floats) -> Floats:
    """The equilibrium nearest to a guess, in Euclidean distance, whichever species are absent from it."""
    if kinetics.at_rest(guess):
        return guess
    faces = orthant_faces(np.ones_like(kinetics.signed))
    start = np.where(kinetics.signed, guess, np.maximum(guess, 0))
    states = newton(kinetics, np.array([start, start]), np.array([start != 0, faces[0]]))
    states = states[np.isfinite(states).all(-1)]
    if len(states):  # a face that is further off than this cannot hold a nearer one
        faces = faces[np.linalg.norm(guess * ~faces, axis=-1) <= np.linalg.norm(states - guess, axis=-1).min()]
    found = [
        states,
        newton(kinetics, start * faces),
        multistart_search(kinetics, faces, _STARTS + 8 * min(len(faces), 16)),
    ]
    states = distinct(kinetics, np.concatenate(found))
    if not len(states):
        raise _no_equilibrium_error()

    def nearer(a: Floats, b: Floats) -> Floats:
        # |a − g|² − |b − g|², factored so that a large species does not drown a small one.
        difference = np.where(abs(a - b) > 1e-12 * abs(a), a - b, 0)
        return b if difference @ (a + b - 2 * guess) > 0 else a

    closest = states[np.argsort(np.linalg.norm(states - guess, axis=-1), kind="stable")[:3]]
    return reduce(nearer, [*(nearest_on_continuum(kinetics, state, guess) for state in closest), *states])


def _no_equilibrium_error() -> ScenarioError:
    return ScenarioError(
        "no uniform equilibrium was found without a negative density",
        "Change the parameters, or list under `signed` any species that may be negative.",
    )


def _format_states(model: Model, states: Floats) -> str:
    for digits in (6, 12):  # enough to tell them apart
        listed = [f"({format_state(model, state, digits)})" for state in sorted(states, key=tuple)[:_MAX_LISTED]]
        if len(set(listed)) == len(listed):
            break
    return ", ".join(listed) + (", …" if len(states) > _MAX_LISTED else "")


def _format_guess(model: Model, state: Floats) -> str:
    return f"`equilibrium: {{{format_state(model, state).replace(' =', ':')}}}`"
