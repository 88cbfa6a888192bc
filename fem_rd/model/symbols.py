"""The symbols and functions that expressions are made of, beyond SymPy's own.

Conditions are numbers, 1 or 0. SymPy's Piecewise, Min, Abs and transcendental functions are avoided: they reason
about their arguments, which brings in complex parts and takes time that doubles with each level of nesting.
"""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

import sympy
from sympy import Expr, Symbol

# No declared name can start with @, so a user's own `y` is never the coordinate.
TIME = Symbol("@t")
COORDINATES = (Symbol("@x"), Symbol("@y"), Symbol("@z"))


class SymbolicFunction(sympy.Function):
    """A function that `written` spells in messages and manuals, and that is flat unless it says otherwise."""

    written: ClassVar[str]
    on_numbers: ClassVar[Callable[..., Any] | None] = None

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        if cls.on_numbers and all(a.is_number and a.is_extended_real for a in arguments):
            value = cls.on_numbers(*(a if a.is_Number else a.evalf(17) for a in arguments))
            return value if isinstance(value, Expr) else sympy.Integer(bool(value))
        return None

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero

    def _sympystr(self, printer: Any) -> str:
        return self.written.format(*map(printer.doprint, self.args))


class Less(SymbolicFunction):
    written, on_numbers = "({} < {})", operator.lt


class LessEqual(SymbolicFunction):
    written, on_numbers = "({} <= {})", operator.le


class Equal(SymbolicFunction):
    written, on_numbers = "({} == {})", staticmethod(lambda a, b: (a - b).is_zero)


class Floor(SymbolicFunction):
    written, on_numbers = "floor({})", sympy.floor


class Sign(SymbolicFunction):
    written, on_numbers = "sign({})", sympy.sign


class Modulo(SymbolicFunction):
    written, on_numbers = "mod({}, {})", staticmethod(lambda a, b: a % b if not b.is_zero else sympy.nan)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.One if argindex == 1 else -Floor(self.args[0] / self.args[1])


class UnexpandedPower(SymbolicFunction):
    """A product raised to a large number. SymPy's own power would raise each factor apart, and so overflow."""

    written = "pow({}, {})"

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        base, exponent = self.args
        return exponent * UnexpandedPower(base, exponent - 1) * base.diff(symbol)


class Absolute(SymbolicFunction):
    written, on_numbers = "abs({})", abs

    def fdiff(self, argindex: int = 1) -> Expr:
        return Sign(self.args[0])


class Minimum(SymbolicFunction):
    written, on_numbers = "min({}, {})", min

    def fdiff(self, argindex: int = 1) -> Expr:
        first = LessEqual(*self.args)
        return first if argindex == 1 else 1 - first


class Maximum(SymbolicFunction):
    written, on_numbers = "max({}, {})", max

    def fdiff(self, argindex: int = 1) -> Expr:
        second = Less(*self.args)
        return 1 - second if argindex == 1 else second


class Where(SymbolicFunction):
    """where(condition, a, b): a where the condition is not 0, and else b."""

    written = "where({}, {}, {})"

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        condition, yes, no = arguments
        if condition.is_number or yes == no:
            return no if condition.is_number and condition.evalf().is_zero else yes
        return None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        condition, yes, no = self.args
        return Where(condition, yes.diff(symbol), no.diff(symbol))


class Transcendental(SymbolicFunction):
    """An elementary function that SymPy does not simplify. Each subclass is named as in NumPy or SciPy."""

    slopes: ClassVar[Callable[..., tuple[Expr, ...]]]

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        if not all(argument.is_number for argument in arguments):
            return None
        value = getattr(sympy, cls.__name__.replace("arc", "a"))(*arguments)
        return value if value.is_Rational else value.evalf(17)

    def fdiff(self, argindex: int = 1) -> Expr:
        return type(self).slopes(*self.args)[argindex - 1]

    def _sympystr(self, printer: Any) -> str:
        return f"{type(self).__name__.replace('arc', 'a')}({', '.join(map(printer.doprint, self.args))})"


class exp(Transcendental):
    """SymPy's own would split exp(x - 1000.0) into a factor that underflows and one that overflows."""

    slopes = staticmethod(lambda a: (exp(a),))


class sin(Transcendental):
    slopes = staticmethod(lambda a: (cos(a),))


class cos(Transcendental):
    slopes = staticmethod(lambda a: (-sin(a),))


class tan(Transcendental):
    slopes = staticmethod(lambda a: (1 + tan(a) ** 2,))


class sinh(Transcendental):
    slopes = staticmethod(lambda a: (cosh(a),))


class cosh(Transcendental):
    slopes = staticmethod(lambda a: (sinh(a),))


class tanh(Transcendental):
    slopes = staticmethod(lambda a: (1 - tanh(a) ** 2,))


class erf(Transcendental):
    slopes = staticmethod(lambda a: (2 / sympy.sqrt(sympy.pi) * exp(-(a**2)),))


class arcsin(Transcendental):
    slopes = staticmethod(lambda a: (1 / sympy.sqrt(1 - a**2),))


class arccos(Transcendental):
    slopes = staticmethod(lambda a: (-1 / sympy.sqrt(1 - a**2),))


class arctan(Transcendental):
    slopes = staticmethod(lambda a: (1 / (1 + a**2),))


class arctan2(Transcendental):
    slopes = staticmethod(lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)))


class NearZero(SymbolicFunction):
    """Of the arguments (z, radius, near, far): `near` where |z| < radius, and else `far`.

    The two are one function, written so as to be accurate in each range. So this is smooth, and is shown as `far`.
    """

    written = "({3})"

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        z, radius, near, far = arguments
        if z.is_number and z.is_extended_real:
            return near if abs(z) < radius else far
        return far if near == far else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        z, radius, near, far = self.args
        return NearZero(z, radius, near.diff(symbol), far.diff(symbol))


class Polynomial(SymbolicFunction):
    """c₀ + c₁z + c₂z² + …, of the arguments (z, c₀, c₁, …). It is evaluated by Horner's rule."""

    written = "polynomial({})"

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        z, *coefficients = arguments
        is_plain = z.is_number or len(coefficients) < 2
        return sympy.Add(*(c * z**power for power, c in enumerate(coefficients))) if is_plain else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        z, _, *coefficients = self.args
        return Polynomial(z, *(power * c for power, c in enumerate(coefficients, 1))) * z.diff(symbol)


class Mean(SymbolicFunction):
    """The mean of a formula of the place and the constants, over the share of the habitat that a site stands for.

    Its values are given with those of the symbols. Where they are not, it is the formula itself.
    """

    written = "({})"

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        return arguments[0] if arguments[0].is_number else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        """There is no formula for it, since a constant may move the jump. Terms then take a difference."""
        return sympy.nan


class HarmonicMean(Mean):
    """The reciprocal of the mean of the reciprocal."""


class OrderedSum(SymbolicFunction):
    """a + b, which SymPy may not reorder: a stencil summed in its order keeps a uniform state exactly uniform."""

    written = "({} + {})"

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.One


def as_one_factor(formula: Expr) -> Expr:
    """The same value, which a kernel computes as a whole. It would divide at every node by a divisor that changes."""
    return formula if formula.is_number else OrderedSum(formula, 0)


class SpatialOperator(SymbolicFunction):
    """A derivative in space. Splitting an equation leaves none of these."""


class Laplacian(SpatialOperator):
    written = "lap({})"


class Divergence(SpatialOperator):
    written = "div({})"


class Gradient(SpatialOperator):
    written = "grad({})"


class Dot(SpatialOperator):
    written = "dot({}, {})"


class Partial(SpatialOperator):
    """A partial derivative in space. The arguments are the operand and the axis."""

    def _sympystr(self, printer: Any) -> str:
        return f"d{'xyz'[self.args[1]]}({printer.doprint(self.args[0])})"


class NamedOperator(SpatialOperator):
    """A function that `terms.OPERATORS` adds to the equations. The arguments are its name, as a string, and its own."""

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0]}({', '.join(map(printer.doprint, self.args[1:]))})"


def as_written(expression: Expr) -> str:
    """The expression as a user would write it."""
    return str(sympy.sstr(expression, full_prec=False)).replace("**", "^").replace("@", "")
