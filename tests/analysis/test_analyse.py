"""`analyse` on models whose analysis is known in closed form."""

import json
from math import sqrt

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import twoscale
from twoscale.analysis import findings
from twoscale.claims.file import loads
from twoscale.cli import main

from support.profiles import scaled

# With i = I/n, endemic states have beta (1 - i) = g + r/(1 + k i).
TREATED = """
model = { name = "<i>&_", nonnegative = true, infected = ["I"] }
definitions = { flow = "beta*S*I/n - g*I - r*I/(1 + k*I/n)" }
equations = { S = "-flow", I = "flow" }
parameters = { n = 100, k = 10, g = 1, r = 2, beta = 2.5 }
initial = { S = "n - 1", I = 1 }
"""
SIR = """
model = { name = "sir", nonnegative = true }
equations = { S = "m*(1 - S) - b*S*I", I = "b*S*I - (g + m)*I", R = "g*I - m*R" }
parameters = { b = 4, g = 1.5, m = { value = 0.5, range = [0, 1] } }
initial = { S = 0.9, I = 0.1, R = 0 }
"""
# R0^2 = b/(g (1 + eps)).
VECTOR = """
model = { name = "vector", nonnegative = true, infected = ["x", "y"] }
equations = { x = "b*y*(1 - x) - g*x", y = "(x*(1 - y) - y)/eps - y" }
parameters = { b = 4, g = 1 }
initial = { x = 0.1, y = 0.1 }
"""


def data(text, **options):
    return json.loads(twoscale.analyse(loads(text), **options).json())


def one_variable(rate, rest=""):
    return f"""model = {{ name = "m"{rest} }}
equations = {{ x = "{rate}" }}
parameters = {{ b = 2 }}
initial = {{ x = 0.5 }}"""


@pytest.fixture(scope="module")
def treated():
    return twoscale.analyse(loads(TREATED))


def test_a_total_that_is_a_variable_gives_the_first_law_and_the_susceptibles():
    found = twoscale.analyse(
        loads("""
        model = { name = "fatal", nonnegative = true, infected = ["I"] }
        equations = { S = "-b*S*I", I = "b*S*I - I", R = "f*I", N = "-(1 - f)*I" }
        parameters = { b = 0.02, f = 0.98 }
        initial = { S = 90, I = 10, R = 0, N = 100 }
        """)
    )
    first, _ = json.loads(found.json())["conservation_laws"]
    assert first == {"formula": "I + R + S - N", "value": 0}
    assert found.nominal_r0 == approx(0.02 * 100)


def test_a_backward_bifurcation_in_a_closed_population(treated):
    found = json.loads(treated.json())
    assert found["conservation_laws"] == [{"formula": "I + S", "value": 100}]
    assert found["disease_free"] == approx({"S": 100, "I": 0})
    assert found["r0"]["value"] == approx(2.5 / 3)
    assert [found["sensitivity"][p] for p in ("beta", "g", "r", "k")] == approx(
        [1, -1 / 3, -2 / 3, 0]
    )
    # The roots of 25 i^2 - 12.5 i + 0.5.
    roots = [0, *(100 * (12.5 + s * sqrt(12.5**2 - 50)) / 50 for s in (-1, 1))]
    assert [e["state"]["I"] for e in found["equilibria"]] == approx(roots)
    assert [e["stability"] for e in found["equilibria"]] == ["stable", "unstable", "stable"]
    assert found["bifurcation"] == "backward"
    a = 2 * (2 * 10 - 3) / 100
    assert found["centre_manifold"] == approx({"parameter": "beta", "critical": 3, "a": a, "b": 1})


def test_the_diagram_lies_on_the_curve_of_endemic_states_and_turns_at_its_fold(treated):
    branch = treated._findings.diagram.endemic
    i = branch.states[:, 1] / 100
    assert branch.values * (1 - i) == approx(1 + 2 / (1 + 10 * i))
    grid = np.linspace(0, 0.9, 10_000)
    fold = grid[((1 + 2 / (1 + 10 * grid)) / (1 - grid)).argmin()]
    assert (branch.stable == (i > fold)).all()
    assert i.min() < 1e-3 < fold < 0.6 < i.max()


@scaled(0.2)
@given(st.integers(1, 30), st.integers(1, 9), st.integers(-6, 9))
def test_the_direction_follows_the_closed_form(k, r, decade):
    values = {"k": k / 4, "r": r, "n": 10.0**decade, "S": 10.0**decade, "I": 0}
    found = twoscale.analyse(loads(TREATED), values=values)
    # Where a = 0 the next term, -r k^2 I^3, makes it forward.
    assert found.bifurcation == ("backward" if r * k / 4 > 1 + r else "forward")
    assert found.centre_manifold["a"] == approx(
        2 * (r * k / 4 - 1 - r) / values["n"], rel=1e-9, abs=0
    )


def test_where_a_is_zero_the_branch_decides():
    found = twoscale.analyse(loads(TREATED), values={"k": 1.5})
    assert (found.bifurcation, found.centre_manifold["a"]) == ("forward", 0)
    assert "branch itself" in str(found)


def test_the_coefficients_of_the_sir_model():
    found = data(SIR)
    assert sp.sympify(found["r0"]["formula"]).equals(sp.sympify("b/(g + m)"))
    # w = (-(g + m)/m, 1, g/m) and v = (0, 1, 0), so a = -2 (g + m)^2/m.
    assert found["centre_manifold"] == approx({"parameter": "b", "critical": 2, "a": -16, "b": 1})
    assert "guessed" in found["notes"]["r0"]


def test_a_named_parameter_may_move_the_disease_free_state():
    text = SIR.replace("m*(1 - S)", "m*(1 - p - S)").replace("b = 4", "p = 0, b = 4")
    found = data(text, parameter="p")
    assert found["bifurcation"] == "forward"
    assert [found["centre_manifold"][key] for key in ("critical", "b")] == approx([0.5, -4])


def test_an_outbreak_without_births_has_r0_and_reasons_for_the_rest():
    found = data(SIR, values={"m": 0, "S": 1, "I": 0}, infected=["I"])
    assert found["r0"]["value"] == approx(4 / 1.5)
    assert found["equilibria"] is found["bifurcation"] is None
    assert "continuum" in found["notes"]["equilibria"]
    assert "not isolated" in found["notes"]["bifurcation"]


@pytest.mark.parametrize(("values", "critical"), [({}, 1), ({"eps": 0.5}, 1.5)])
def test_eps_is_small_unless_it_is_set(values, critical):
    found = data(VECTOR, values=values)
    assert found["centre_manifold"]["critical"] == approx(critical)
    assert found["equilibria"][1]["state"]["x"] == approx((4 - critical) / 5)


def test_a_model_that_is_no_epidemic_has_its_equilibria():
    found = data(one_variable("(x - 1)^3*(x - b)"))
    assert [(e["state"]["x"], e["stability"]) for e in found["equilibria"]] == [
        (1, "stable"),
        (2, "unstable"),
    ]
    assert {key for key, value in found.items() if value is None} == found["notes"].keys()


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("(2 + b)*x*(1 - x) - x", "no value of b"),
        ("b*(2 + sin(t))*x*(1 - x) - x", "change in time"),
        ("b*x - x", "does not leave"),
    ],
)
def test_no_direction_is_given_where_there_is_none(rate, words):
    found = data(one_variable(rate, ', infected = ["x"], period = "2*pi"'))
    assert found["bifurcation"] is None
    assert words in found["notes"]["bifurcation"]


def test_a_part_that_takes_too_long_costs_no_other(monkeypatch):
    monkeypatch.setattr(findings, "threshold", lambda *_: sp.factorint(2**1277 - 1))
    monkeypatch.setattr(findings, "SECONDS", 1.0)
    found = data(SIR)
    assert "limit" in found["notes"]["bifurcation"]
    assert found["r0"]["value"] == approx(2)


def test_a_name_stays_text_in_each_form(treated):
    for page in (treated.html(), treated._repr_html_()):
        assert "&lt;i&gt;&amp;_" in page and "<i>" not in page and "<math" in page
    assert treated.html().count("<img") == 2
    assert r"\textless{}i\textgreater{}\&\_" in treated.latex()


@pytest.fixture
def path(tmp_path):
    (tmp_path / "sir.toml").write_text(SIR)
    return str(tmp_path / "sir.toml")


def test_the_command_writes_json_and_prints_text(path, tmp_path, capsys):
    assert main(["analyze", path, "--set", "b=1", "--json", str(tmp_path / "a.json")]) == 0
    assert "Exactly 1 equilibrium" in capsys.readouterr().out
    assert json.loads((tmp_path / "a.json").read_text())["r0"]["value"] == approx(0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "bb=1"], "did you mean 'b'"),
        (["--set", "eps=0"], "must be positive"),
        (["--infected", "I,Q"], "no such variable"),
        (["--parameter", "S"], "no such parameter"),
        (["--latex", "--json", "-"], "standard output"),
        (["--html", "MODEL"], "overwrite"),
    ],
)
def test_bad_options_are_refused(path, capsys, options, words):
    assert main(["analyse", path, *(path if o == "MODEL" else o for o in options)]) == 2
    assert words in capsys.readouterr().err
