"""Small models with compartments."""

import numpy as np
from scipy import special
from scipy.optimize import brentq

import fem_rd

ON_RIM = {"boundary": "all"}
QUIET = {"times": [], "report": False}
# A bulk and its membrane, which exchange linearly.
LINEAR = {
    "equations": {"u": "lap(u)", "m": "Dm*lap(m) + k*u - m"},
    "parameters": {"k": 2, "Dm": 0.1},
    "signed": ["u", "m"],
    "compartments": {"m": ON_RIM},
    "domain": {"disc": 1, "spacing": 0.25},
    "boundary": {"all": {"u": {"flux": "m - k*u"}}},
    "initial": {"u": "1 + x", "m": "1 + x"},
    "time": {"end": 1, "step": 0.02},
    "output": QUIET | {"integrals": {"inside": "u", "bound": "m"}},
}
# The same, with a binding that saturates.
SATURATING = {"equations.m": "Dm*lap(m) + k*u/(1 + m^2) - m", "boundary.all.u.flux": "m - k*u/(1 + m^2)"}
# Two regions of a line, with a permeable wall between them.
LAYERS = {
    "equations": {"c": "lap(c)", "n": "lap(n)"},
    "parameters": {"p": 0.5},
    "compartments": {"c": {"region": "core"}, "n": {"region": "edge"}},
    "domain": {"interval": 2, "spacing": 0.1, "regions": {"core": "x < 1", "edge": "x > 1"}},
    "boundary": {"core/edge": {"c": {"flux": "p*(n - c)"}, "n": {"flux": "p*(c - n)"}}},
    "initial": {"c": 1, "n": 0},
    "time": {"end": 1, "step": 0.02},
    "output": QUIET | {"integrals": {"inside": "c", "bound": "n"}},
}


def run(scenario, changes=None, backend="numpy"):
    """To its end, with no warning."""
    simulation = fem_rd.Simulation(fem_rd.load(scenario, changes), backend=backend)
    simulation.advance_to(simulation.scenario.time.end)
    result = simulation.result()
    assert result.summary["warnings"] == []
    return result


def drift(result):
    """Of the total, as a share of it."""
    total = result.series["inside"] + result.series["bound"]
    return np.ptp(total) / total[0]


def slowest_rate(dimension):
    """Of the mode cos θ of LINEAR, from the Bessel function J₁(qr) or j₁(qr) and the two equations at r = 1."""

    def mismatch(q):
        if dimension == 2:
            value, slope = special.jv(1, q), q * special.jvp(1, q)
        else:
            value, slope = special.spherical_jn(1, q), q * special.spherical_jn(1, q, derivative=True)
        return (slope + 2 * value) * (1 + 0.1 * (dimension - 1) - q * q) - 2 * value

    return -(brentq(mismatch, 0.1, 1) ** 2)
