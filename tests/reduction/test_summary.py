import re

import numpy as np
import pytest
import sympy as sp

from twoscale.claims.file import loads
from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.model.symbols import EPS, TAU, T, initial, symbol
from twoscale.reduction import derivation
from twoscale.reduction.expansion import Expansion
from twoscale.reduction.reduced import quasi_steady_state, reduced_model
from twoscale.reduction.symbolic.algebra import NoClosedFormError
from twoscale.report.reduction.summary import reduce


def same(a, b):
    return sp.cancel(a - b) == 0


def test_the_host_vector_formulas_are_the_textbook_ones(host_vector):
    found, u = reduce(host_vector, expansion=1), symbol("u")
    k, phi = (formula(host_vector, e) for e in ("m + bv*u/Nh", "bv*Nv*u/(m*Nh + bv*u)"))
    f_v, loss = (formula(host_vector, e) for e in ("bh*(Nh - u)/Nv", "a*u"))
    h1 = -phi.diff(u) * (f_v * phi - loss) / k
    assert same(found.manifold["v"], phi + EPS * h1)
    assert same(found.reduced["u"], f_v * (phi + EPS * h1) - loss)
    shifted = u + EPS * f_v * (initial(symbol("v")) - phi) / k
    assert same(found.start["u"], shifted.xreplace({u: initial(u)}))
    assert same(found.r0**2, formula(host_vector, "bh*bv/(a*m)"))
    assert found.failure == ""


CLOSED = {
    "linear": ("x = y*(2 - x) - x", "y = x*(3 - y) - y", 2),
    "forced": ("x = sin(t + 1)*y", "y = x*cos(t) - (2 + sin(t))*y + eps*x", 1),
    "transient": ("x = y + exp(-2*tau)", "y = x - y + tau*exp(-tau)", 1),
    "chain": ("x = y*z", "y = x - 2*y; z = y - 2*z", 1),
    "coupled": ("x = y - z", "y = x - 2*y + z; z = y - 3*z", 0),
    "quadratic": ("x = -y", "y = x + 1 - y - y^2", 0),
    "cubic": ("x = -y", "y = x*y - y^3", 0),
}


@pytest.mark.parametrize(("slow", "fast", "order"), CLOSED.values(), ids=CLOSED)
def test_formulas_agree_with_the_numerical_expansion(build, monkeypatch, slow, fast, order):
    monkeypatch.setattr(derivation, "NEXT_SECONDS", 30)
    monkeypatch.setattr("twoscale.reduction.symbolic.closed.SECONDS", 30)
    monkeypatch.setattr("twoscale.reduction.symbolic.closed.FORCING_SIZE", 1000)
    start = "x = 1.5, y = 0.4" + (", z = 2" if "z" in fast else "")
    model = build(slow=slow, fast=fast, initial=start, head="horizon = 0.1")
    found, point, eps = reduce(model, expansion=order), Point(model.domain), 0.1
    bound = Expansion(model, order).bind(point)
    values = {**point.exact, EPS: eps, TAU: 0.7, T: 0.05, symbol("x"): 1.2}
    names = [x.name for x in model.variables]

    def numbers(formulas, wanted):
        return [float(sp.S(formulas[name]).xreplace(values)) for name in wanted]

    layer = bound.evaluate(eps, [0.07]) - bound.evaluate(eps, [0.07], layer=False)
    assert numbers(found.layers, names) == pytest.approx(layer[0], abs=1e-10)
    assert numbers(found.start, "x") == pytest.approx(bound.evaluate(eps, [0], False)[0, :1])
    manifold = eps ** np.arange(order + 1) @ bound.manifold([1.2], 0.05)
    assert numbers(found.manifold, names[1:]) == pytest.approx(manifold)


def test_a_nonlinear_layer_shifts_the_start_by_a_logarithm(build):
    """The integral of y - 1 along y' = y (1 - y) is log y(0)."""
    found = reduce(build(slow="x = y", fast="y = y*(1 - y)", initial="x = 0, y = 3"), expansion=1)
    x0, y0 = initial(symbol("x")), initial(symbol("y"))
    assert same(found.start["x"], x0 + EPS * sp.log(y0))
    assert "Other roots, which this layer does not reach: y = 0." in str(found)


def test_printed_formulas_can_be_pasted_into_the_file(build):
    model = build(
        equations="A = (b*B - a*A)/eps - A; B = (a*A - b*B)/eps",
        definitions="a = 2 + sin(t); b = 3 + cos(t)",
        initial="A = 1, B = 2",
        head='slow = { N = "A + B" }',
    )
    found = reduce(model, expansion=1)
    assert "h0_A = N*b/(a + b)" in str(found)
    lines = dict(re.findall(r"^  (\w+) = (.*?)(?:   \(nominally.*)?$", str(found), re.MULTILINE))
    new = [f'{k} = "{v}"' for k, v in lines.items() if k not in ("a", "b", "A", "B", "N")]
    pasted = loads("\n".join([model.text, *new]))
    values = {**Point(model.domain).exact, EPS: 0.1, TAU: 0.7, initial(symbol("N")): 3}
    pair = (formula(pasted, "layer_A"), found.layers["A"])
    assert float(pair[0].xreplace(values)) == pytest.approx(float(pair[1].xreplace(values)))


def test_without_a_closed_form_the_equations_and_numbers_are_given(build):
    model = build(slow="x = -y", fast="y = x + y - y^3/3", initial='x = "2/3", y = 2')
    found = reduce(model, expansion=1)
    assert found.manifold == found.reduced == {}
    assert "0 = h0_y + x - h0_y^3/3" in str(found)
    assert "h1_y = h0_y/(h0_y^2 - 1)^2" in str(found)
    assert found.failure.startswith("the manifold folds at t = 0.806853")
    with pytest.raises(ReductionError, match="no closed form"):
        reduced_model(model)


@pytest.mark.parametrize("step", ["Manifold", "Layers"])
def test_past_its_budget_a_step_gives_way_to_numbers(host_vector, monkeypatch, step):
    def endless(*_):
        while True:
            sp.expand((sp.Dummy() + 1) ** 2)

    monkeypatch.setattr(derivation, step, endless)
    monkeypatch.setattr(derivation, "FIRST_SECONDS" if step == "Manifold" else "NEXT_SECONDS", 0.2)
    found = reduce(host_vector, expansion=1)
    assert found.start == {}
    k = 0.05 + 0.18 * 100 / 1e4
    shift = 4.4 * 9900 * (2000 - 0.18 * 5e4 * 100 / (1e4 * k)) / (5e4 * k)
    assert f"u = {shift:.6g}" in " ".join(str(found).split())


def test_a_step_that_is_cut_short_shows_none_of_its_terms(host_vector, monkeypatch):
    def half(self, *arguments, whole=derivation.Layers.extend):
        whole(self, *arguments)
        raise NoClosedFormError

    monkeypatch.setattr(derivation.Layers, "extend", half)
    shown = str(reduce(host_vector, expansion=1))
    assert "q0_v" in shown
    assert "q1_v" not in shown


def test_the_reduced_model_follows_the_branch_of_its_point(build):
    model = build(
        slow="x = y - x",
        fast="y = (n - y)*(1 - y)",
        parameters="n = { value = 2, range = [0, 3] }",
        initial="x = 1, y = 0",
    )
    x, y, n = map(symbol, "xyn")
    assert reduced_model(model).rhs == (1 - x,)
    assert quasi_steady_state(model, Point(model.domain, {n: 0.5})) == {y: n}


def test_the_reduced_model_starts_from_the_totals(binding):
    reduced = reduced_model(binding)
    assert list(Point(reduced.domain).take(reduced.initial_symbols)) == [2, 1]


def test_names_stay_text_in_latex(build):
    model = build(
        slow="a__b = -input_1", fast="input_1 = a__b - input_1", initial="a__b = 1, input_1 = 0"
    )
    latex = reduce(model, expansion=1).latex()
    assert r"a\_\_b" in latex
    assert "a__b" not in latex
    assert r"\input" not in latex
    assert latex.count("{") == latex.count("}")
    assert latex.count(r"\begin{align*}") == latex.count(r"\end{align*}") > 0
