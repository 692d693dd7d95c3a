import math

import pytest
import sympy as sp
from hypothesis import example, given, reject
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.printer import latex, latex_text, text
from twoscale.model.scope import condition, formula
from twoscale.model.smoothness import bare
from twoscale.model.symbols import EPS, TAU, T, symbol

MODEL = loads("""
[model]
name = "m"
period = 2
[equations]
S = "-beta*S*I"
I = "beta*S*I - gamma*I/eps"
[parameters]
beta = 2
gamma = 3
lambda = 5
N = 7
E = 11
k1 = 13
[initial]
S = 1
I = 1
[definitions]
total = "S + I + t"
""")
S, I, beta, gamma, N, E = map(symbol, ["S", "I", "beta", "gamma", "N", "E"])
AT = {"S": 0.7, "I": 1.3, "beta": 0.4, "N": 2.1, "E": 0.9, "t": 1.7}


def texts():
    leaves = st.sampled_from([*AT, "2", "3", "0.25", "1e-1", "pi"])

    def grow(inner):
        binary = st.tuples(inner, st.sampled_from([" + ", " - ", "*", "/"]), inner).map("".join)
        return st.one_of(
            binary,
            binary.map("({})".format),
            inner.map("-{}".format),
            st.builds("({})**{}".format, inner, st.sampled_from(["2", "-1", "3"])),
            st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "abs"]), inner),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        )

    return st.recursive(leaves, grow, max_leaves=8)


def value(e):
    return float(bare(e).xreplace({symbol(name): sp.Float(x, 30) for name, x in AT.items()}))


@given(texts())
@example("sin(pi)/sin(2)")
def test_a_formula_has_the_value_that_python_gives_it_before_and_after_printing(source):
    try:
        expected = eval(source, {**vars(math), **AT})
        parsed = formula(MODEL, source)
    except (ZeroDivisionError, InputError):
        reject()
    assert value(parsed) == pytest.approx(expected, rel=1e-8, abs=1e-10)
    assert value(formula(MODEL, text(parsed))) == pytest.approx(expected, rel=1e-8, abs=1e-10)


@given(st.text(alphabet="SI01.e+-*/^()<=, at²βε_'\"[]", max_size=12))
def test_any_text_is_a_formula_or_an_input_error(source):
    try:
        assert isinstance(formula(MODEL, source), sp.Expr)
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("0.1", sp.Rational(1, 10)),
        ("-S^2", -(S**2)),
        ("2^3^2", 512),
        ("2^-1*S", S / 2),
        ("S/I/N", S / (I * N)),
        ("E*I*N*gamma*lambda", E * I * N * gamma * symbol("lambda")),
        ("β × S · I − γ²", beta * S * I - gamma**2),
        ("S⁻¹ + k₁ + ½", 1 / S + symbol("k1") + sp.S.Half),
        ("ln(S)/ε + τ", sp.log(S) / EPS + TAU),
        ("𝛽*[S + I]", beta * (S + I)),
        ("√S", sp.sqrt(S)),
        ("S(0) + I(t)", symbol("S(0)") + I),
        ("total(0)", symbol("S(0)") + symbol("I(0)")),
        ("diff(S^3*I, S, S)", 6 * S * I),
        ("ddt(total)", 1 - gamma * I / EPS),
        ("at(S*t, S = I, t = 2)", 2 * I),
        ("(t >= 1)", sp.Heaviside(T - 1, 1)),
    ],
)
def test_a_formula_means_what_a_reader_expects(source, expected):
    assert formula(MODEL, source) == expected


def test_a_mean_has_its_value_at_any_precision():
    assert abs(formula(MODEL, "mean(sin(pi*t)^2)").evalf(30) - sp.S.Half) < 1e-28


@pytest.mark.parametrize("source", ["0 <= S and S < I or N == 1", "(S < 1 or I < 1) and 1 != 1"])
def test_a_condition_is_printed_as_written_and_never_decided(source):
    assert text(condition(MODEL, source)) == source


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("2S", "2*S"),
        ("beta S I", "beta*S*I"),
        ("βSI", "β*S*I"),
        ("beta(1 - S)", "beta*(1 - S)"),
        ("(S)(I)", "(S)*(I)"),
        ("gama", "did you mean 'gamma'"),
        ('__import__("os")', "unknown function '__import__'"),
        ("S.real", "unexpected '.'"),
        ("(S + 1", "')' is missing"),
        ("S +", "ends too early"),
        ("0,5", "decimals take a point"),
        ("e^S", "exp(x)"),
        ("S < 1", "not a comparison"),
        ("1/0", "division by zero"),
        ("log(-1)", "no real value"),
        ("", "empty"),
        ("9^9^9^9", "limit"),
        ("(9^999)^999", "limit"),
        ("(2*S)^999^1*(((S^999)^999)^999)", "limit"),
        ("1e999999999", "limit"),
        ("exp(1e99*log(2))", "limit"),
        ("exp(exp(exp(exp(9))))", "limit"),
        ("at(S^S^S^S, S = 9)", "limit"),
        pytest.param("(" * 5000 + "S" + ")" * 5000, "limit", id="brackets"),
        pytest.param("-" * 5000 + "S", "limit", id="signs"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(source, message):
    with pytest.raises(InputError) as error:
        formula(MODEL, source)
    assert message in str(error.value)


def test_names_and_titles_stay_text_in_latex():
    assert latex(symbol("beta_h(0)")) == r"\beta_{h}(0)"
    assert latex(symbol("input__x")) == r"\text{input\_\_x}"
    assert latex(formula(MODEL, "mean(t)^2")) == r"\left\langle t \right\rangle^{2}"
    assert latex_text(r"a_b & 5% \input") == r"a\_b \& 5\% \textbackslash{}input"
