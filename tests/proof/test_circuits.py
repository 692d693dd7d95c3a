"""The inequality of means, against z3 and against values at points."""

from fractions import Fraction
from functools import reduce
from math import prod
from operator import mul

import sympy as sp
import z3
from hypothesis import given
from hypothesis import strategies as st

from twoscale.proof.circuits import Term, by_means
from twoscale.proof.volterra import lower_bound

from support.profiles import scaled
from support.shares import share

EXPONENTS = st.tuples(st.integers(-2, 2), st.integers(-2, 2))
NEIGHBOURS = st.tuples(st.integers(-1, 1), st.integers(-1, 1))
POSITIVE = st.fractions(Fraction(1, 4), 4, max_denominator=4)


def value(terms, point):
    return sum(c * prod(x**k for x, k in zip(point, m, strict=True)) for m, c in terms.items())


@st.composite
def circuits(draw):
    """Return a sum of circuits that is 0 at a centre, the centre, and a hair to add there."""
    centre, terms = draw(st.tuples(POSITIVE, POSITIVE)), {}
    for middle in draw(st.lists(EXPONENTS, min_size=1, max_size=2)):
        arms = draw(st.lists(EXPONENTS, min_size=1, max_size=2))
        arms.append(tuple(-sum(column) for column in zip(*arms, strict=True)))
        weight = draw(POSITIVE)
        for arm, c in [*((arm, weight) for arm in arms), ((0, 0), -weight * len(arms))]:
            m = (middle[0] + arm[0], middle[1] + arm[1])
            terms[m] = terms.get(m, 0) + c / value({m: 1}, centre)
    return terms, centre, draw(st.sampled_from([0, 0, 1, -1])) * Fraction(1, 10**12)


def shown(terms):
    return by_means([Term(c, dict(enumerate(m)), True) for m, c in terms.items() if c])


@given(circuits())
def test_a_sum_of_circuits_less_a_hair_is_not_proved_and_none_is_proved_positive(case):
    terms, _, hair = case
    found = shown(terms | {(0, 0): terms.get((0, 0), 0) + hair})
    assert found is None or hair > 0 or (hair == 0 and found is False)


def test_most_sums_of_circuits_are_proved():
    sums = circuits().map(lambda case: case[0]).filter(lambda terms: any(terms.values()))
    assert share(sums, lambda terms: shown(terms) is not None, scaled(0.5)) > 0.6


@given(st.dictionaries(NEIGHBOURS, POSITIVE, min_size=2, max_size=4), POSITIVE)
def test_z3_refutes_no_inequality_of_means(terms, loss):
    terms = terms | {(0, 0): -loss}
    if (strict := shown(terms)) is not None:
        x, y = z3.Reals("x y")
        total = z3.Sum(
            [
                reduce(mul, [x] * (i + 1) + [y] * (j + 1), z3.RealVal(str(c)))
                for (i, j), c in terms.items()
            ]
        )
        solver = z3.SolverFor("QF_NRA")
        solver.set("rlimit", 300_000)
        solver.add(x > 0, y > 0, total <= 0 if strict else total < 0)
        assert solver.check() != z3.sat


@scaled(0.4)
@given(
    st.dictionaries(EXPONENTS, st.integers(-3, 3), max_size=4),
    st.tuples(st.integers(-2, 2), EXPONENTS),
    st.tuples(POSITIVE, POSITIVE),
    st.tuples(POSITIVE, POSITIVE),
)
def test_the_bound_by_tangents_is_below_the_formula_and_meets_it_at_the_centre(
    terms, logarithm, centre, point
):
    x = sp.symbols("x y", positive=True)
    e = sp.S(value(terms, x)) + logarithm[0] * sp.log(3 * value({logarithm[1]: sp.S.One}, x))
    centre, point = (dict(zip(x, map(sp.Rational, p), strict=True)) for p in (centre, point))
    gap = e - sum(lower_bound(e, centre, lambda c: c.func(*c.args) == sp.true))
    assert abs(gap.subs(centre)) < 1e-20
    assert gap.subs(point) > -1e-20


def test_a_term_whose_factors_cancel_stays_in_the_lower_bound():
    x = sp.Symbol("x", positive=True)
    root = sp.sqrt(1 + sp.exp(x))
    one = sp.Mul(root + 1, root - 1, sp.exp(-x))
    parts = lower_bound(x - 1 - sp.log(x) - one, {x: sp.S.One}, lambda c: bool(c.doit() == sp.true))
    assert sum(parts) == -1
