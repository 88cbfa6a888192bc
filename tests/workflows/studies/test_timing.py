"""The verdict on an invasion, and on the times of events."""

import pytest

import fem_rd

INVASION = {
    "equations": {"u": "lap(u) + u*(1 - u)"},
    "domain": {"interval": 40, "spacing": 0.25},
    "initial": {"u": "0.1*point(1)"},
    "time": {"end": 15, "step": 0.02},
    "output": {"arrival": {"u": 0.5}},
}


def failed(document):
    return {check["name"]: check["detail"] for check in document["checks"] if check["passed"] is False}


@pytest.mark.long
@pytest.mark.parametrize("end", [15, 60])
def test_a_resolved_invasion_is_confirmed_on_its_way_and_once_it_is_over(end):
    document = fem_rd.verify(fem_rd.load(INVASION, {"time.end": end}))
    assert document["verdict"] == "confirmed"
    assert "invasion by u" in document["reason"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("key", "value", "check"), [("domain.spacing", 2.5, "finer mesh"), ("time.step", 1, "smaller step")]
)
def test_a_coarse_invasion_is_not_although_every_run_ends_the_same(key, value, check):
    document = fem_rd.verify(fem_rd.load(INVASION, {"time.end": 60, key: value}))
    assert document["verdict"] == "not-confirmed"
    assert "arrival times of u" in failed(document)[check]


@pytest.mark.long
def test_the_time_of_an_event_is_checked():
    scenario = {"equations": {"u": "-u"}, "domain": {"interval": 1, "nodes": 3}, "initial": {"u": 1}}
    scenario |= {"events": {"extinct": {"when": "maximum(u) < 1e-3", "stop": True}}, "method": {"scheme": "imex-euler"}}
    coarse, fine = (fem_rd.verify(scenario | {"time": {"end": 20, "step": step}}) for step in (0.4, 0.02))
    assert "first time of the event extinct" in failed(coarse)["smaller step"]
    assert (coarse["verdict"], fine["verdict"]) == ("not-confirmed", "no-pattern")
