"""Scenarios with compartments or growth whose fields are known in closed form, since nothing diffuses."""

# The core is two strips, one cell apart. So the cells between them have all their nodes in it.
CELL = {
    "equations": {"m": "0", "n": "0", "c": "0", "w": "0"},
    "domain": {
        "rectangle": [4, 2],
        "spacing": 0.5,
        "regions": {"core": "abs(x - 1.25) > 0.25 and x < 2.5", "edge": "x > 2.5"},
    },
    "compartments": {"m": {"boundary": "all"}, "n": {"region": "core"}, "c": {"region": "edge"}},
    "initial": {"m": "1 + x + 3*y", "n": "1 + x", "c": "2 + y", "w": "1 + x"},
    "time": {"end": 1, "step": 0.5},
    "output": {"every": 0.5, "report": False},
}
# The interval is [0, 2(1 + t)], and u = (1 + x/(1 + t))/(1 + t), whose total is 4.
INTERVAL = {
    "equations": {"u": "0"},
    "domain": {"interval": 2, "spacing": 0.25, "scale": "1 + t"},
    "initial": {"u": "1 + x"},
    "time": {"end": 2, "step": 0.25},
    "output": {"every": 1, "report": False},
}
# The rectangle is [0, 2(1 + t)] × [0, 1], with the same u.
RECTANGLE = INTERVAL | {"domain": {"rectangle": [2, 1], "spacing": 0.25, "scale": ["1 + t", "1"]}}


def in_core(x):
    return (abs(x - 1.25) > 0.25) & (x < 2.5)


def diluted(x, t):
    """u of INTERVAL and RECTANGLE."""
    return (1 + x / (1 + t)) / (1 + t)
