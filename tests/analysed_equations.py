"""The linear theory of equations that a test writes out."""

import fem_rd


def analysed(equations, parameters=None, vary=None, **keys):
    """A single equation is that of u."""
    equations = {"u": equations} if isinstance(equations, str) else equations
    return fem_rd.analyse({"equations": equations, "parameters": parameters or {}, **keys}, vary)


def first(*arguments, **keys):
    return analysed(*arguments, **keys)["equilibria"][0]
