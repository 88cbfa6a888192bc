"""Runs whose fields are known in closed form."""

from pathlib import Path

import pytest

import fem_rd

TITLE = """</script><img src=x onerror="document.title='run'"> $\\frac{a$ & $b$ <!--"""


@pytest.fixture(scope="session")
def ramp_scenario():
    """u = (1 + t)(x + 3y) on a 4 × 2 rectangle, and v stays 5."""
    return {
        "title": TITLE,
        "equations": {"u": "rate*(x + 3*y)", "v": "0.1*lap(v)"},
        "parameters": {"rate": 1},
        "domain": {"rectangle": [4, 2], "spacing": 0.25},
        "initial": {"u": "x + 3*y", "v": "5 + uniform(-1e-14, 1e-14)"},
        "time": {"end": 3, "step": 0.1},
        "output": {
            "every": 1,
            "sample": 0.1,
            "probes": {"</script>$^$": [1, 1]},
            "lines": {"../up": [[0, 0], [0, 2]], "__UP": [[0, 0], [4, 0]]},
            "integrals": {"total": "u"},
        },
    }


@pytest.fixture(scope="session")
def ramp(ramp_scenario, tmp_path_factory):
    return fem_rd.run(ramp_scenario, tmp_path_factory.mktemp("ramp"))


@pytest.fixture(scope="session")
def invasion(tmp_path_factory):
    """On the shipped lake, N passes 0 along a line that starts at x = -20 km and moves east by 0.25 km a day."""
    scenario = {
        "equations": {"N": "0.25"},
        "domain": {"outline": str(Path(__file__).parents[2] / "meshes" / "lake.geojson"), "spacing": 2},
        "places": {"$jetty$ <b>": {"lon": -30.2, "lat": 44.9}},
        "initial": {"N": "-20 - x"},
        "time": {"start": "2021-01-01", "end": 160, "unit": "day", "step": 1},
        "events": {"census": {"every": 8, "set": {"N": "N"}}, "<i>count": {"at": "2021-03-01", "set": {"N": "N"}}},
        "output": {"every": 20, "sample": 1, "arrival": {"N": 0}},
    }
    return fem_rd.run(scenario, tmp_path_factory.mktemp("invasion"))
