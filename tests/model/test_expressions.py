import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import simulate
from sympy import Symbol

import fem_rd
from fem_rd.model.evaluation import evaluate


def model_of(equation, **keys):
    return fem_rd.load(
        {
            "equations": {"u": equation},
            "parameters": {"a": 2, "b": 0.5},
            "domain": {"rectangle": [1, 1], "spacing": 1},
        }
        | keys
    ).model


def value_of(text, u=3.0):
    model = model_of(text)
    return float(evaluate(model.reactions[0], {**model.values, Symbol("u"): u}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u^2", -9),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-2^2", -4),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("1/2*u", 1.5),
        ("1E-5 + .5 + 5.", 5.50001),
        ("u − a×b·2", 1),
        ("u²", 9),
        ("u⁻¹ + a¹⁰", 1024 + 1 / 3),
        ("u\u00a0+\u2009𝑎", 5),
        ("√u^2 + |1 - u|", 5),
        ("2*[u + 1]", 8),
        ("π/pi", 1),
        ("1/½ + (u + 1)^½", 4),
        ("1/(1 + exp((u - 50)/sqrt(0.002))) + 1/(1 + exp((50 - u)/sqrt(0.002)))", 1),
        ("exp((1e3*u - 3000)/sqrt(0.002))", 1),
        ("(1e6*u/3e6)^60 + ((u + 2999997)/3e6)^120", 2),
        ("floor((u + 46)/49) + mod(u + 46, 49) + ((u - 3)/10 > 0)", 1),
        ("1 < u ≤ 3", 1),
        ("u > 3 or a == 2 and not b != 0.5", 1),
        ("5*(u and a)", 5),
        ("where(u > 5, log(-u), 7)", 7),
        ("min(u, a, 7) + max(u, a)", 5),
        ("mod(-u, a) + ceil(b) + heaviside(u)", 3),
        ("(u - 3)/(a - 2 + (u - 3)^2)", 0),
    ],
)
def test_expressions_read_as_in_a_paper(text, value):
    assert value_of(text) == pytest.approx(value, abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "a*∇²u - u",
        "a*Δu - u",
        "∆u*a - u",
        "a*∇^2 u - u",
        "∇·(a*∇u) - u",
        "-u + lap(u)*a",
        "a*(lap(u) - u/a)",
        "-(u - a*lap(u))",
        "lap(u)/(1/a) - u",
        "div(a*grad(u)) - u",
    ],
)
def test_transport_is_found_however_it_is_arranged(text):
    found, plain = model_of(text), model_of("a*lap(u) - u")
    assert (found.transport, found.reactions) == (plain.transport, plain.reactions)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Δ0u", r"0\*u"),
        ("0·5*u", "one number or a product"),
        ("1½", "one number or a product"),
        ("2u", r"2\*u"),
        ("u(1 - u)", r"u\*\(1 - u\)"),
        ("a(1 - u)", r"a\*\(1 - u\)"),
        ("(1 - u)(1 + u)", "operator is missing"),
        ("a∇²u", r"a\*∇²"),
        ("0,5*u", "Use a point: 0.5"),
        ("e^u", "'e' is undeclared.*exp"),
        ("E*u", "'E' is undeclared"),
        ("z*u", "'z' is undeclared.*2 dimensions"),
        ("epx(u)", "Did you mean 'exp'"),
        ("exp(0,5)", "takes 1 argument"),
        ("__import__('os').system('ls')", "not part of the expression language"),
        ("u.real", "not part of the expression language"),
        ("u if u else a", "not part of the expression language"),
        ("9^9^9^9", "1e308"),
        ("((((((2*u)^8)^8)^8)^8)^8)^8", "1e308"),
        ("1e999", "range"),
        ("u/0", "division by zero"),
        ("sqrt(-2)*u", "real number"),
        ("nan", "finite"),
        ("(" * 500 + "u" + ")" * 500, "nested more than 50"),
        ("u + " * 5000 + "u", "more than 4000"),
        ("(u + 1", "left open"),
        ("u +", "ends after"),
        ("u(t + 1)", "delay -1 is -1"),
        ("u(t - x)", "at most on the time"),
        ("u(2*t)", "0 or more"),
        ("dx(lap(lap(u)))", "order 5"),
        ("lap(u)^2", "not linear in its derivatives"),
        ("grad(u)", "not a form of transport"),
        ("dz(u)", "no z axis"),
        ("-a*lap(u)", "diffusion coefficient -a is -2"),
        ("uniform(0, 1)", "belong in `initial`"),
        ("u - u_eq", "follows from the model"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_expressions_are_refused_with_a_remedy(text, message):
    with pytest.raises(fem_rd.ScenarioError, match=f"equations.u: .*{message}"):
        model_of(text)


def test_definitions_cannot_multiply_without_bound_or_run_in_a_circle():
    doubling = {f"d{k}": f"sin(d{k - 1}) + cos(d{k - 1})" for k in range(1, 60)} | {"d0": "u"}
    with pytest.raises(fem_rd.ScenarioError, match="more than 10,000 parts"):
        model_of("d59", define=doubling)
    with pytest.raises(fem_rd.ScenarioError, match="p → q → p"):
        model_of("p", define={"p": "q", "q": "p + 1"})


@pytest.mark.long
def test_every_function_is_the_same_in_a_kernel_as_in_the_standard_library():
    functions = {
        name: getattr(math, name)
        for name in [
            "exp",
            "log",
            "log10",
            "log2",
            "sqrt",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "erf",
            "asin",
            "acos",
            "atan",
            "floor",
            "ceil",
        ]
    }
    formulas = {f"{name}(s)": function for name, function in functions.items()} | {
        "abs(s - 0.5)*sign(s - 0.3)": lambda s: abs(s - 0.5) * math.copysign(1, s - 0.3),
        "min(s, 0.4) + max(s, 0.6)": lambda s: min(s, 0.4) + max(s, 0.6),
        "where(0.2 < s <= 0.7, s^1.5, s^-3)": lambda s: s**1.5 if 0.2 < s <= 0.7 else s**-3,
        "atan2(s, -1) + hypot(s, 2) + 2^s": lambda s: math.atan2(s, -1) + math.hypot(s, 2) + 2**s,
        "exp(1400*s - 700)": lambda s: math.exp(1400 * s - 700),
    }
    equations = {"s": "0"} | {f"f{k}": formula for k, formula in enumerate(formulas)}
    initial = dict.fromkeys(equations, 0) | {"s": "(floor(x) + 0.5)/256"}
    result = simulate(
        equations,
        {"interval": 255, "spacing": 1},
        initial,
        {"end": 1, "step": 1},
        method={"space": "fd"},
        signed=list(equations),
    )
    for k, function in enumerate(formulas.values()):
        assert result[f"f{k}"] == pytest.approx([function(s) for s in result["s"]], rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "name", ["sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "asin", "acos", "atan", "erf", "abs"]
)
def test_derivatives_agree_with_differences_however_deep_the_nesting(name):
    reaction, u = model_of(f"{name}(" * 12 + "atan2(u, 2 - u)" + ")/2" * 12).reactions[0], Symbol("u")
    low, high = evaluate(reaction, {u: [0.69, 0.71]})
    assert evaluate(reaction.diff(u), {u: 0.7}) == pytest.approx((high - low) / 0.02, rel=1e-3, abs=1e-13)


def _combined(parts):
    return st.one_of(
        st.tuples(parts, st.sampled_from("+-*"), parts).map(" ".join),
        parts.map("({})".format),
        parts.map("-{}".format),
        parts.map("sin({})**2".format),
        st.tuples(parts, parts).map(lambda pair: "{} / (2 + cos({}))".format(*pair)),
        st.tuples(parts, parts).map(lambda pair: "max({}, {})".format(*pair)),
    )


@given(st.recursive(st.sampled_from(["u", "a", "b", "2", "0.25", "1e-1"]), _combined, max_leaves=10))
def test_arithmetic_agrees_with_python(text):
    expected = eval(text, {"u": 3.0, "a": 2.0, "b": 0.5, "sin": math.sin, "cos": math.cos})
    assert value_of(text) == pytest.approx(expected, rel=1e-10, abs=1e-10)


PIECES = [
    *"uabtx0129.+-*/^(),<>=| ²∇Δ√e'_",
    "lap(",
    "div(",
    "grad(",
    "dx(",
    "exp(",
    "log(",
    "where(",
    "u(t-",
    " and ",
    "1e308",
    "tan(",
    "pi",
]


@settings(max_examples=600)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.text(max_size=12)))
def test_any_text_ends_in_a_model_or_a_scenario_error(text):
    try:
        assert model_of(text).species == ("u",)
    except fem_rd.ScenarioError as error:
        assert error.place.key == "equations.u" and error.remedy
