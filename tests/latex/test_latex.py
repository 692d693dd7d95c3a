# ruff: noqa: E501
import math
import tempfile
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads


def converted(text, ending=".tex"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"m{ending}")
        path.write_text(text, encoding="utf-8")
        return twoscale.import_(path)


def tables(text, ending=".tex"):
    return tomllib.loads(converted(text, ending))


SIR = {"S": "-beta*S*I + gamma*I", "I": "beta*S*I - gamma*I"}
A, B = r"-\beta SI + \gamma I", r"\beta SI - \gamma I"


@pytest.mark.parametrize(
    "text",
    [
        rf"\begin{{align}} \frac{{dS}}{{dt}} &= {A}, \label{{a}} \\ \dfrac{{dI}}{{dt}} &= {B}. \end{{align}}",
        rf"$$\begin{{cases}} \dot S = {A}, \\[2pt] \dot{{I}} = {B} & t > 0 \end{{cases}} \tag{{1}}$$",
        rf"\[\left\{{\begin{{array}}{{lcl}} S'(t) &=& {A} \\ I^\prime &=& {B} \end{{array}}\right.\]",
        f"$$S' = {A},$$ and\n\n$$I' = {B}, (2.3a)$$",
        f"$$S' = {A},\n I' = {B}$$",
        f"dS/dt = {A}\ndI/dt = {B}",
        rf"$S' = {A} \quad\text{{and}}\quad I' = {B}$",
        rf"\begin{{align*}} S' &= {A} & I' &= {B} \end{{align*}}",
        rf"$\frac{{\mathrm{{d}}S(t)}}{{\mathrm{{d}}t}} = {A}; \frac{{d}}{{dt}} I = {B}$",
        rf"$\frac{{{{\rm d}}S}}{{{{\rm d}}t}} = {A}, \dv{{I}}{{t}} = {B}$",
        rf"\begin{{eqnarray}} S' &=& -\beta S \nonumber\\ && \times I + \\ && \gamma I \\ I' &=& {B} \end{{eqnarray}}",
        "\\newcommand{\\D}[1]{\\frac{d#1}{dt}} \\def\\b{\\beta} % $x' = 1$\n"
        rf"$$\D{{S}} = -\b S(t)I(t) + \gamma I \\ \D I = {B} % + 1"
        "\n$$",
        f"S' = {A} \\\\ I' = {B}\nwhere t > 0",
        f"Let $t > 0$.\n```math\nS' = {A}\nI' = {B}\n```",
        rf"\begin{{align}} S' &= {A} \\ \intertext{{and, for $t > 0$,}} I' &= {B} \end{{align}}",
        rf"$S' = {A} \text{{ while $I' = {B}$}}$",
        "$S′ = −βSI + γI$, $I' = β·S·I − γI$",
    ],
)
def test_each_way_of_setting_a_system_gives_the_same_equations(text):
    assert tables(text)["equations"] == SIR


def test_an_excerpt_gives_its_definitions_values_and_sources(caplog):
    text = converted(
        r"""In 50% of cases $\beta_h > 0$, and
        \begin{align}
          \dot S_h &= b(N) - \lambda S_h, \\
          \varepsilon \dot I_{v} &= \hat\mu_v^* \left(1 - I_v\right) S_h - I_v,
        \end{align}
        where $\lambda = \beta_{h} I_v/N$, $N := S_h + I_v$ and $b(x) = rx(1 - x/K)$,
        with $r = 2\times10^{-3}\,\text{day}^{-1}$, $K = \beta_h = 5$ and $S_h(0) = 3$.""",
        ".md",
    )
    found = tomllib.loads(text)
    assert found["slow"] == {"S_h": "r*N*(1 - N/K) - lambda*S_h"}
    assert found["fast"] == {"I_v": "mu_hat_v_star*(1 - I_v)*S_h - I_v"}
    assert found["definitions"] == {"N": "S_h + I_v", "lambda": "beta_h*I_v/N"}
    assert found["parameters"] == {"r": "2*10^(-3)", "K": 5, "beta_h": 5, "mu_hat_v_star": 1}
    assert found["initial"] == {"S_h": 3, "I_v": 1}
    assert "# \\dot S_h &= b(N) - \\lambda S_h\nS_h =" in text
    assert "no value for I_v(0), mu_hat_v_star, so each is set to 1" in caplog.text


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        (r"x' = e^{-\mu t} - \sin^2 x", "exp(-mu*t) - sin(x)^2"),
        (r"x' = \pi - \cos(2\pi t) \cos \omega t", "pi_ - cos(2*pi*t)*cos(omega*t)"),
        (r"x' = \frac{x^n}{K^n + x^n} - k_{-1}|x|", "x^n/(K^n + x^n) - k_m1*abs(x)"),
        (r"x' = \min\{x, 1\} + \sqrt[3]{x} + \frac12", "min(x, 1) + x^(1/3) + 1/2"),
        (r"\tau \dot x = x(1 - x) - \beta(t)x(0)", "(x*(1 - x) - beta*x(0))/tau_"),
        (r"\frac{dx}{d\tau} = \tau x", "t*x"),
        (r"x'_{,t} = \mathrm{Vmax} x", "Vmax*x"),
        (r"x' = a\left(1 + \right. \\ \left. x\right)", "a*(1 + x)"),
    ],
)
def test_a_formula_is_read_as_printed(typed, read):
    assert tables(f"$${typed}$$")["equations"] == {"x": read}


def test_concentrations_in_square_brackets_are_names():
    found = tables(r"$\frac{d[ES]}{dt} = k_1[E][S] - k_2[ES]$")
    assert found["equations"] == {"ES": "k_1*E*S - k_2*ES"}


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (r"x' = a/bx", "above or below the stroke"),
        (r"x' = f(x)", "may be a function"),
        (r"x' = f(x, 2)", "may be a function"),
        (r"x' = x(t - \tau)", "delays"),
        (r"x' = k1 x", "may be an index"),
        (r"x' = x^23", "may be an index"),
        (r"x' = \beta^h x", "a label or a power"),
        (r"x' = \beta^1 x", "a label or a power"),
        (r"x' = \ln ax", "needs brackets"),
        (r"x' = e^x - ex", "e is a symbol"),
        (r"x' = \epsilon + \varepsilon", "both be eps"),
        (r"x' = beta x", "product of letters"),
        (r"x' = Vmax x", "a word or a product"),
        ("x' = x\\quad\\times is the model", "a word or a product"),
        (r"x' = kx, k = 0,5", "one number or two"),
        (r"x' = 0·5x", "one number or two"),
        (r"x' = kx, k = 1, k = 2", "given otherwise"),
        (r"x' = a \\ (b + x)", "may be a factor"),
        (r"x' = 1 \\ x' = 2", "keep one system"),
        (r"x' = y' \\ y' = 1", "only on the left"),
        (r"x' + x = 1", "alone on the left"),
        (r"\frac{dES}{dt} = 1", "one name or a product"),
        (r"\ddot x = -x", "first derivatives"),
        (r"\frac{d^2x}{dt^2} = -x", "first derivatives"),
        (r"\partial_t u(a, t) = -u", "partial differential"),
        (r"x_i' = x_i, \quad i = 1, \dots, n", "written out"),
        (r"x' = \sum_i x", "write the sum out"),
        (r"x' = \begin{cases} 1 & t < 1 \\ 0 & t \ge 1 \end{cases}", "by cases"),
        (r"x' = \unknown x", "newcommand"),
        (r"x' = (1 + x", "never closed"),
        (r"x' = 1 +", "breaks off"),
        (r"\def\a{\a\a} x' = \a", "calls itself"),
        (r"x' = f(x), f(u) = f(u)", "nested past"),
    ],
)
def test_what_has_two_readings_or_none_is_refused_with_its_line(typed, cause):
    with pytest.raises(twoscale.InputError, match=f"m.tex: line 2: .*{cause}"):
        converted(f"Consider\n$${typed}$$")


VALUES = {"S": 0.7, "I_h": 1.3, r"\beta_{1}": 0.4, r"\bar\mu": 1.9}
LEAVES = st.sampled_from([*VALUES.items()]).map(lambda pair: (f"{pair[0]} ", pair[1]))
FORMS = {
    r"\left({0} + {1}\right)": lambda a, b: a + b,
    r"[{0} - {1}]": lambda a, b: a - b,
    r"\frac{{{0}}}{{3 + {{{1}}}^2}}": lambda a, b: a / (3 + b * b),
    r"\bigl(2 {0}\cdot {1} - 1\bigr)": lambda a, b: 2 * a * b - 1,
    r"\{{\beta_1 S \sin({0}) \, e^{{-\cos({1})}} + 0\}}": (
        lambda a, b: 0.4 * 0.7 * math.sin(a) * math.exp(-math.cos(b))
    ),
    r"(-{0}/5 - {1})": lambda a, b: -a / 5 - b,
}


def _combined(form, a, b):
    return form.format(a[0], b[0]), FORMS[form](a[1], b[1])


FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.builds(_combined, st.sampled_from(list(FORMS)), inner, inner),
    max_leaves=8,
)


@given(FORMULAS)
def test_a_generated_formula_keeps_its_value(formula):
    values = ", ".join(f"{name} = {x}" for name, x in VALUES.items())
    model = loads(converted(rf"$\dot x = {formula[0]}$ where ${values}$, $x(0) = 0$"))
    assert float(model.rhs[0].xreplace(model.domain.values())) == pytest.approx(formula[1])


PIECES = (
    r"x ' = \dot \frac { } ( ) [ ] ^ _ 2 + , & \\ \left . | \text \begin \end \def #1 \sin d t /"
)


@given(st.lists(st.sampled_from(PIECES.split()), max_size=12), st.sampled_from(["", "x' ="]))
def test_any_text_is_imported_or_refused_with_a_message(pieces, start):
    try:
        assert tables(f"${start} {' '.join(pieces)}$")["initial"]
    except twoscale.InputError as error:
        assert "m.tex" in str(error)
