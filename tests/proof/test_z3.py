"""On polynomial claims the prover is compared with z3, which decides them by another method."""

import ast
import operator
from fractions import Fraction
from functools import reduce
from unittest.mock import patch

import z3
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.model.scope import condition
from twoscale.proof import samples
from twoscale.proof.prove import prove

from support.domains import domains, evaluate, members
from support.shares import share

_OPERATIONS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: z3.And, ast.Or: z3.Or,
}  # fmt: skip
# z3's count of its own steps, after which it answers "unknown".
_STEPS = 300_000


def refutable(domain, claim):
    """Return z3's sat if the claim fails somewhere in the domain, and unsat if it does not."""
    solver = z3.SolverFor("QF_NRA")
    solver.set("rlimit", _STEPS)

    def term(node):
        match node:
            case ast.Constant(x):
                return z3.RealVal(str(x))
            case ast.Name(name):
                return z3.Real(name)
            case ast.UnaryOp(ast.USub(), x):
                return -term(x)
            case ast.BinOp(x, ast.Pow(), ast.Constant(n)):
                return reduce(operator.mul, [term(x)] * n)
            case ast.BinOp(x, op, y) | ast.Compare(x, [op], [y]):
                return _OPERATIONS[type(op)](term(x), term(y))
            case ast.BoolOp(op, parts):
                return _OPERATIONS[type(op)](*map(term, parts))
            case ast.Call(ast.Name("sqrt"), [x]):
                root = z3.FreshReal()
                solver.add(root >= 0, root * root == term(x))
                return root
        raise ValueError(ast.dump(node))

    def read(text):
        return term(ast.parse(text.replace("^", "**"), mode="eval").body)

    for p in domain.parameters:
        solver.add(read(f"{p.low} <= {p.name} and {p.name} <= {p.high}"))
        if p.integer:
            solver.add(z3.Or([z3.Real(p.name) == k for k in range(int(p.low), int(p.high) + 1)]))
    solver.add(*map(read, domain.assume), z3.Not(read(claim)))
    return solver.check()


def proved(domain, claim, blind):
    """Without samples the prover tries everything, so only its logic stands in the way."""
    model = loads(domain.toml())
    with patch.object(samples, "_KEPT", 0 if blind else samples._KEPT):
        return prove(condition(model, claim), model.domain, seconds=0.2) is not None


def polynomials(factors):
    products = st.lists(st.sampled_from(factors), min_size=1, max_size=3).map("*".join)
    terms = st.tuples(st.sampled_from(["1", "2", "1/3", "(-1)"]), products).map("*".join)
    return st.lists(terms, min_size=1, max_size=3).map(" + ".join)


@st.composite
def tight_comparisons(draw, domain):
    """A polynomial against its value at a member, which is often a corner, or against 0.

    Its factors include the distances from the ends of the ranges, so it often has one sign.
    """
    slacks = [
        f"({x})"
        for p in domain.parameters
        for x in (f"{p.name} - ({p.low})", f"{p.high} - {p.name}")
    ]
    p = draw(polynomials(draw(st.sampled_from([slacks, domain.names, slacks + domain.names]))))
    level = evaluate(p, draw(members(domain))) * draw(st.sampled_from([0, 1]))
    hair = draw(st.sampled_from([0, 0, Fraction(1, 10**12), -Fraction(1, 10**12), -3, 3]))
    sign = draw(st.sampled_from([">=", ">=", ">", ">", "<=", "<", "!="]))
    return f"{p} {sign} {level + hair}"


@st.composite
def claims(draw, joins):
    domain = draw(domains(("a", "b", "c")))
    claim = draw(tight_comparisons(domain))
    for join in draw(joins):
        claim = f"({claim}) {join} {draw(tight_comparisons(domain))}"
    return domain, claim, draw(st.booleans())


@st.composite
def consequences(draw):
    """A multiple of an assumed equation is 0; with a small term added, mostly not."""
    domain = draw(domains(("a", "b", "c")).filter(lambda d: d.assume and "==" in d.assume[-1]))
    left, right = domain.assume[-1].split("==")
    left = left.removeprefix("sqrt")
    slip = draw(st.sampled_from(["0", "0", *(f"{x}/10^9" for x in domain.names)]))
    sign = draw(st.sampled_from(["==", ">=", "<="]))
    multiple = draw(polynomials(domain.names))
    return domain, f"({multiple})*({left} - ({right})) + {slip} {sign} 0", draw(st.booleans())


SINGLE = claims(st.just(()))
JOINED = claims(st.lists(st.sampled_from(["or", "and"]), min_size=1, max_size=2))


def assert_sound(domain, claim, blind):
    if proved(domain, claim, blind):
        assert refutable(domain, claim) != z3.sat


def proved_if_true(case):
    return proved(*case) if refutable(*case[:2]) == z3.unsat else None


@given(SINGLE)
def test_z3_refutes_no_comparison_that_is_proved(case):
    assert_sound(*case)


@given(JOINED)
def test_z3_refutes_no_alternative_or_conjunction_that_is_proved(case):
    assert_sound(*case)


@given(consequences())
def test_z3_refutes_no_consequence_of_an_equation_that_is_proved(case):
    assert_sound(*case)


def test_most_comparisons_that_z3_finds_true_are_proved():
    assert share(SINGLE, proved_if_true) > 0.5


def test_many_alternatives_and_conjunctions_that_z3_finds_true_are_proved():
    assert share(JOINED, proved_if_true) > 0.3


def test_most_consequences_that_z3_finds_true_are_proved():
    assert share(consequences(), proved_if_true) > 0.5


@given(st.data())
def test_z3_refutes_what_fails_at_a_member(data):
    domain = data.draw(domains(("a", "b", "c")))
    p = data.draw(polynomials(domain.names))
    assert refutable(domain, f"{p} > {evaluate(p, data.draw(members(domain)))}") != z3.unsat
