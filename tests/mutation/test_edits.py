"""Edits of a formula's text, against Python's own reading of that text."""

import ast
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.mutation import edits
from twoscale.mutation.mutants import mutants
from twoscale.mutation.syntax import Syntax

VALUES = {"a": Fraction(2, 7), "b": Fraction(11, 3), "c": Fraction(13, 5)}
SPACE = st.sampled_from(["", " ", "  "])


def _joined(items, signs):
    links = st.lists(st.tuples(SPACE, st.sampled_from(signs), SPACE, items), max_size=2)
    return st.tuples(items, links).map(lambda x: x[0] + "".join(map("".join, x[1])))


def _sums(factors):
    return st.tuples(st.sampled_from(["", "-"]), _joined(_joined(factors, "*/"), "+-")).map("".join)


ATOMS = st.sampled_from(["a", "b", "c", "a^2", "b**3"])
FORMULAS = _sums(ATOMS | _sums(ATOMS).map(lambda s: f"({s} + 1/a^9)"))


def value(text):
    return eval(text.strip().replace("^", "**"), {"__builtins__": {}}, VALUES)


@given(FORMULAS, st.data())
def test_an_edit_of_a_term_changes_the_value_as_it_says(text, data):
    total = Syntax(text).sums[0]
    term = data.draw(st.sampled_from(total.terms))
    factor = data.draw(st.sampled_from(term.factors))
    own, scale = value(term.text) * (-1) ** term.negative, value(factor.text)
    expected = [
        (edits.flip_sign(total, term), -2 * own),
        (edits.multiply(term, "c"), own * (VALUES["c"] - 1)),
        (edits.divide(term, "c"), own * (1 / VALUES["c"] - 1)),
        (edits.add_term(total, "-a*b"), -VALUES["a"] * VALUES["b"]),
        (edits.drop_factor(term, factor), own * (scale if factor.divides else 1 / scale) - own),
        *([(edits.drop_term(total, term), -own)] if total.terms[1:] else []),
    ]
    for edit, change in expected:
        assert value(edits.edited(text, [edit])) == value(text) + change, edit.words


@given(FORMULAS)
def test_the_names_are_found_where_python_finds_them(text):
    text = text.replace("^", "**")
    nodes = (n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Name))
    found = [(name.start, name.text) for name in Syntax(text).names()]
    assert found == sorted((n.col_offset, n.id) for n in nodes)


def test_a_time_belongs_to_its_name_and_the_keys_of_operators_are_no_formulas():
    syntax = Syntax("at(diff(f, x), x = I(0), y = 2) <= S(2*T) and √b > 0")
    assert [name.text for name in syntax.names()] == ["f", "I(0)", "S(2*T)", "b"]
    assert [sign.text for sign in syntax.comparisons] == ["<=", ">"]


def test_brackets_close_earlier_or_later():
    first, second = Syntax("a*[b - c] + d/a - b").sums[0].terms[:2]
    last = Syntax("a*[b - c] + d/a - b").sums[0].terms[2]
    bracket = first.factors[1]
    for edit, expected in (
        (edits.close_earlier(bracket, bracket.inside), "a*[b] - c + d/a - b"),
        (edits.close_later(bracket, second), "a*[b - c + d/a] - b"),
        (edits.close_later(second.factors[1], last), "a*[b - c] + d/(a - b)"),
    ):
        assert edits.edited("a*[b - c] + d/a - b", [edit]) == expected


@pytest.mark.parametrize(("count", "others"), [(0, {1}), (2, {1, 3})])
def test_a_count_gets_its_neighbours_as_mutants(count, others):
    lines = ["[model]", 'name = "m"', "[equations]", 'x = "1 - x^2"', "[initial]", "x = 1"]
    lines += ["[[claim]]", 'id = "c"', 'kind = "equilibrium"', f"count = {count}"]
    found, _ = mutants(loads("\n".join(lines)).claims[0], 0, 24)
    assert {mutant.changed.count for mutant in found} == others
