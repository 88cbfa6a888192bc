"""The measures against fields and runs whose kind, motion, wavenumber and speed are known by construction."""

import numpy as np
import pytest
from patterns.known_patterns import FIELDS, RUNS, bump, drifting, hexagons, step

import fem_rd
from fem_rd.patterns.measure import measure
from fem_rd.patterns.wording import in_words

QUICK_MESHES = ("interval", "grid")
# What is left of the noise spans a fifth of the density, which the measure does not call uniform.
MISNAMED = {"diffusing noise": pytest.mark.xfail(reason="it is named as a pattern that is still fading", strict=True)}


def check(known, patterns):
    kinds = known.kind if isinstance(known.kind, tuple) else [known.kind] * len(patterns)
    assert [(found["kind"], found["motion"]) for found in patterns.values()] == [(k, known.motion) for k in kinds]
    first = next(iter(patterns.values()))
    assert first["trend"] == known.trend
    if not known.trend:  # the labels of those that fade or grow name no structure
        assert first["structure"] == known.structure
    if known.wavenumber:
        assert first["wavenumber"] == pytest.approx(known.wavenumber, rel=0.05)
    if known.speed:
        assert first["speed"] == pytest.approx(known.speed, rel=0.1)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (known.source[0] not in QUICK_MESHES))
        for name, known in FIELDS.items()
    ],
)
def test_a_formula(meshes, synthetic, name):
    known = FIELDS[name]
    check(known, measure(synthetic(meshes(known.source[0]), *known.source[1:], frames=known.frames)))


@pytest.mark.long
@pytest.mark.parametrize("name", [pytest.param(name, marks=MISNAMED.get(name, ())) for name in RUNS])
def test_a_run(name):
    check(RUNS[name], fem_rd.run(RUNS[name].source).summary["pattern"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("front", "waves, transient, a front advancing at speed 0.3"),
        ("retreating front", "waves, transient, a front retreating at speed 0.3"),
        ("pulse", "waves, transient, a pulse travelling at speed 0.35"),
        ("hump on an interval", "spots, stationary, a single hump"),
        ("remnant of a ripple", "uniform, transient, a fading remnant"),
        ("slowly fading ripple", "stripes, transient, still fading, wavenumber 0."),
        ("train of pulses", "waves, periodic, drifting at speed 1, wavenumber 0."),
    ],
)
def test_the_phrase(meshes, synthetic, name, words):
    assert in_words(measure(synthetic(meshes("interval"), FIELDS[name].source[1]))["u"]).startswith(words)


def test_the_phrase_of_a_summary_without_the_finer_measures():
    stored = {"kind": "waves", "motion": "periodic", "wavenumber": np.pi, "period": 3.0, "roundness": None}
    assert in_words(stored) == "waves, periodic, wavenumber 3.14 (wavelength 2), period 3"


@pytest.mark.parametrize("mesh", ["grid", "disc"])
@pytest.mark.parametrize("velocity", [(0.3, -0.4), (-0.02, 0.01), (2.0, 1.3)])
def test_a_drift_has_its_velocity(meshes, synthetic, mesh, velocity):
    found = measure(synthetic(meshes(mesh), drifting(lambda x, y: hexagons(x, y, 0.8, 0.3), *velocity)))["u"]
    assert found["velocity"] == pytest.approx(velocity, abs=0.02 * np.hypot(*velocity))


def test_no_drift_is_given_where_the_samples_are_too_sparse(meshes, synthetic):
    result = synthetic(meshes("interval"), lambda x, t: np.cos(x - 2 * np.pi * t / 0.21))
    assert measure(result, expected_period=0.25)["u"]["speed"] is None


def test_a_step_that_still_spreads_is_neither_a_front_nor_at_rest(meshes, synthetic):
    found = measure(synthetic(meshes("interval"), lambda x, t: np.tanh((x - 40) / np.sqrt(1 + t))))["u"]
    assert (found["structure"], found["motion"], found["speed"]) == ("gradient", "transient", None)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_wave_on_an_interval_is_a_stripe_in_either_phase(meshes, synthetic, sign):
    found = measure(synthetic(meshes("interval"), lambda x, t: np.exp(sign * 0.6 * np.cos(np.pi * x / 50))))["u"]
    assert (found["kind"], found["structure"], found["roundness"]) == ("stripes", None, 0)


def test_a_front_that_overshoots_is_no_pulse(meshes, synthetic):
    result = synthetic(meshes("interval"), lambda x, t: step(x - 0.37 * t, 2) + 0.6 * bump(x - 0.37 * t + 4, 4))
    assert measure(result)["u"]["structure"] == "front"


@pytest.mark.long
def test_a_thick_shell_has_its_speed(meshes, synthetic):
    result = synthetic(meshes("box"), lambda x, y, z, t: bump(np.sqrt(x**2 + y**2 + z**2) - 0.07 * t, 1.6))
    found = measure(result)["u"]
    assert (found["structure"], found["speed"]) == ("ring", pytest.approx(0.07, rel=0.05))


def test_spots_that_creep_into_place_are_no_pulses(meshes, synthetic):
    def spots(x, y, t):
        shift = 8 * np.exp(-t / 120)
        return step(np.minimum(np.hypot(x - 10 - shift, y - 10), np.hypot(x - 38, y - 30 + shift)) - 9, 2)

    found = measure(synthetic(meshes("grid"), spots))["u"]
    assert (found["kind"], found["motion"]) == ("spots", "stationary")


def test_a_species_that_trails_a_pulse_without_keeping_its_height_is_named_with_it(meshes, synthetic):
    def pulse(x, t):
        return np.exp(-((x - 0.4 * t) ** 2) / 4)

    def trail(x, t):
        return np.exp(-((x - 0.4 * t) ** 2) / 4) / (1 + (x / 60) ** 8) * (x > 38)

    assert measure(synthetic(meshes("interval"), trail))["u"]["kind"] != "waves"
    assert measure(synthetic(meshes("interval"), pulse, trail))["v"]["structure"] == "pulse"


def test_a_species_that_blurs_its_partners_spots_together_is_named_with_it(meshes, synthetic):
    def spots(x, y, t):
        return np.exp(np.cos(x) + np.cos(y))

    def blurred(x, y, t):
        return np.cos(x) + 0.6 * np.cos(y)

    assert measure(synthetic(meshes("grid"), blurred))["u"]["kind"] == "stripes"
    assert measure(synthetic(meshes("grid"), spots, blurred))["v"]["kind"] == "spots"


@pytest.mark.parametrize(("sign", "names"), [(1, ("spots", "hump")), (-1, ("holes", "dip"))])
def test_a_broad_partner_of_a_narrow_hump_is_named_with_it(meshes, synthetic, sign, names):
    fields = (lambda x, t: bump(x - 50, 14), lambda x, t: -sign * np.cos(np.pi * x / 50))
    found = measure(synthetic(meshes("interval"), *fields))["v"]
    assert (found["kind"], found["structure"]) == names


def test_unrelated_species_keep_their_own_kinds(meshes, synthetic):
    fields = (lambda x, y, t: hexagons(x, y, 0.7), lambda x, y, t: np.cos(1.3 * y))
    assert [found["kind"] for found in measure(synthetic(meshes("grid"), *fields)).values()] == ["spots", "stripes"]


def test_two_invaders_from_two_places_are_no_spiral():
    equations = {"u": "lap(u) + u*(1 - u)", "v": "lap(v) + v*(1 - v)"}
    start = {"u": "point(8, 12)", "v": "point(17, 12)"}
    scenario = {"equations": equations, "domain": {"rectangle": [30, 24], "spacing": 0.5}, "initial": start}
    found = fem_rd.run(scenario | {"time": {"end": 9}}).summary["pattern"]
    assert "spirals" not in {each["kind"] for each in found.values()}
