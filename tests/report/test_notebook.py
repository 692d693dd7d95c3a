import html
import re

import pytest

import twoscale
from twoscale.claims.file import loads
from twoscale.report.statement import says

MARKUP = "<b onclick=x>"
STATED = """
[[claim]]
id = "stated"
kind = "order"
order = 1
let = { rate = "-k*x", shift = "x(0) - y(0)" }
reduced = { x = "rate" }
start = { x = "x(0) + eps*shift" }
approximation = { x = "x + eps*x(0)", y = "x + (y(0) - x(0))*exp(-tau)" }
"""


def words(cell):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>|\s", "", cell, flags=re.DOTALL))


@pytest.fixture
def model(decay):
    text = decay.read_text().replace("horizon", f"title = '{MARKUP}'\nhorizon")
    return loads(text.replace('id = "false"', f'id = "false"\nnote = "{MARKUP}"') + STATED)


def test_a_stated_approximation_bars_the_reduced_solution_and_nothing_else(model):
    assert dict(says(model.claims[-1].parts[0])[1:]) == {
        "reduced system": ("ddt(x_bar) == rate",),
        "started from": ("x_bar(0) == x(0) + eps*shift",),
        "approximation": ("x == x_bar + eps*x(0)", "y == x_bar + (y(0) - x(0))*exp(-tau)"),
        "where": ("rate == -k*x_bar", "shift == x(0) - y(0)"),
    }


def test_a_model_shows_its_equations_as_typed_and_its_ranges(model):
    cell = model._repr_html_()
    assert MARKUP not in cell
    assert all(part in words(cell) for part in ("dxdt=−kx", "εdydt=x−y", "k10.52", "x(0)1"))


def test_a_solution_shows_its_right_digits_and_leaves_out_the_middle_of_a_long_one(model):
    cell = twoscale.solve(model, range(101), values={"k": "1/100"})._repr_html_()
    assert "1000.3678794411" in words(cell)  # x(100) = 1/e
    assert cell.count("<tr>") < 25


def test_a_reduction_shows_every_power_of_eps(model):
    # y = x/(1 - eps*k) is invariant.
    shown = words(twoscale.reduce(model, expansion=1)._repr_html_())
    assert all(part in shown for part in ("y=h0,y+εh1,y+O(ε2)", "h1,y=kx", "dxdt=−kx"))


def test_a_report_opens_what_is_unexpected_and_a_result_shows_its_counterexample(model):
    model = loads(model.text.replace(STATED, "").replace("twice > k", "twice < k"))
    report = twoscale.verify(model, examples=3)
    assert re.findall("<details( open)?>\n", report._repr_html_()) == [" open", ""]
    assert "1 NOT as expected" in report._repr_html_()
    cell = report["false"]._repr_html_()
    assert MARKUP not in cell
    k = report["false"].evidence["counterexample"]["k"]
    assert all(part in words(cell) for part in ("twice<3.5", "twice=2k", f"Counterexamplek={k:g}"))
