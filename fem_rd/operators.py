"""Derivatives and coordinates, for writing equations with SymPy.

    from fem_rd.operators import div, grad, lap
    N, P, D, chi = sympy.symbols("N P D chi")
    equation = D*lap(N) - div(chi*N*grad(P))

The names in `__all__` keep working in later releases.
"""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Expr

__all__ = [
    "convolve",
    "delayed",
    "div",
    "dot",
    "dx",
    "dy",
    "dz",
    "exponential",
    "gaussian",
    "grad",
    "integral",
    "lap",
    "mean",
    "memory",
    "t",
    "tophat",
    "window",
    "x",
    "y",
    "z",
]

t, x, y, z = sympy.symbols("t x y z")


def lap(f: Any) -> Expr:
    """The Laplacian ∇²f. On a surface it is the Laplace–Beltrami operator."""
    return sympy.Function("lap")(f)


def grad(f: Any) -> Expr:
    """The gradient ∇f, for use inside `div`, `dot` or `abs`."""
    return sympy.Function("grad")(f)


def dx(f: Any) -> Expr:
    """∂f/∂x."""
    return sympy.Function("dx")(f)


def dy(f: Any) -> Expr:
    """∂f/∂y."""
    return sympy.Function("dy")(f)


def dz(f: Any) -> Expr:
    """∂f/∂z."""
    return sympy.Function("dz")(f)


def div(flux: Any) -> Expr:
    """The divergence of a sum of gradients, as in div(D*grad(u)), or of components, as in div((a*u, b*u))."""
    if _is_vector(flux):
        return sympy.Add(*(derivative(part) for derivative, part in zip(_derivatives(flux), flux, strict=True)))
    return sympy.Function("div")(flux)


def dot(a: Any, b: Any) -> Expr:
    """The scalar product of two vectors. Each is a gradient or a sequence of components, as in dot((1, y), grad(u))."""
    if not (_is_vector(a) or _is_vector(b)):
        return sympy.Function("dot")(a, b)
    vector, other = (a, b) if _is_vector(a) else (b, a)
    components = other if _is_vector(other) else [_component(other, derivative) for derivative in _derivatives(vector)]
    return sympy.Add(*(one * two for one, two in zip(vector, components, strict=True)))


def delayed(species: sympy.Symbol, delay: Any) -> Expr:
    """A species at the time t − delay."""
    return sympy.Function(str(species))(t - delay)


def convolve(f: Any, kernel: Expr) -> Expr:
    """The mean of f around each point, weighted by a `tophat`, `gaussian` or `exponential` kernel."""
    return sympy.Function("convolve")(f, kernel)


def tophat(radius: Any) -> Expr:
    """The kernel that gives the same weight to all places within the radius."""
    return sympy.Function("tophat")(radius)


def gaussian(sd: Any) -> Expr:
    """The kernel exp(−r²/(2·sd²))."""
    return sympy.Function("gaussian")(sd)


def exponential(length: Any) -> Expr:
    """The kernel exp(−r/length)."""
    return sympy.Function("exponential")(length)


def mean(f: Any) -> Expr:
    """The mean of f over the habitat."""
    return sympy.Function("mean")(f)


def integral(f: Any) -> Expr:
    """The integral of f over the habitat."""
    return sympy.Function("integral")(f)


def memory(f: Any, mean: Any, shape: Any) -> Expr:
    """The past of f, weighted by a gamma kernel of this mean and shape."""
    return sympy.Function("memory")(f, mean, shape)


def window(f: Any, a: Any, b: Any) -> Expr:
    """The mean of f from t − b to t − a."""
    return sympy.Function("window")(f, a, b)


def _is_vector(value: Any) -> bool:
    return isinstance(value, Sequence | sympy.MatrixBase | sympy.Tuple) or getattr(value, "ndim", 0) == 1


def _derivatives(vector: Any) -> Sequence[Any]:
    if not 1 <= len(vector) <= 3:
        raise ValueError(f"A vector has 1 to 3 components, and this has {len(vector)}.")
    return (dx, dy, dz)[: len(vector)]


def _component(gradients: Any, derivative: Any) -> Expr:
    if not sympy.sympify(gradients, strict=True).has(sympy.Function("grad")):
        raise ValueError(f"{gradients} is neither a gradient nor a sequence of components.")
    return gradients.replace(sympy.Function("grad"), derivative)
