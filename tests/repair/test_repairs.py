"""`verify --repair` on misprints whose corrections are known in closed form."""

import json
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads
from twoscale.repair import claim as repair_claim
from twoscale.repair.algebra import factored, solutions
from twoscale.repair.content import vacuous
from twoscale.repair.written import Written

from support.profiles import scaled

SEIR = """
[model]
name = "seir"
nonnegative = true
infected = ["E", "I"]
[equations]
S = "Lambda - beta*S*I - mu*S"
E = "beta*S*I - (sigma + mu)*E"
I = "sigma*E - (gamma + mu)*I"
[parameters]
Lambda = { value = 3, range = [1, 5] }
beta = { value = 0.7, range = [0.01, 2] }
mu = { value = 0.3, range = [0.1, 1] }
sigma = { value = 1.1, range = [0.2, 2] }
gamma = { value = 1.7, range = [0.2, 2] }
[initial]
S = { value = 2.3, range = [0, 5] }
E = { value = 0.13, range = [0, 1] }
I = { value = 0.19, range = [0, 1] }
[definitions]
N = "S + E + I"
R0 = "beta*Lambda*sigma/(mu*(sigma + mu)*(gamma + mu))"
given = "beta*Lambda/(mu*(sigma + mu)*(gamma + mu))"
"""
ENZYME = """
[model]
name = "enzyme"
[equations]
s = "-s + (s + k - l)*c"
c = "(s - (s + k)*c)/eps"
[parameters]
k = { value = 2, range = [1, 3] }
l = { value = 0.3, range = [0.1, 0.9] }
[initial]
s = { value = 1.3, range = [0.5, 2] }
c = { value = 0.1, range = [0, 1] }
"""


def text_of(kind, keys, model=SEIR):
    return f'{model}[[claim]]\nid = "c"\nkind = "{kind}"\n{keys}'


def repaired(kind, keys, model=SEIR, **options):
    (result,) = twoscale.verify(
        loads(text_of(kind, keys, model)), examples=5, repair=True, **options
    )
    assert result.verdict == "refuted"
    return result.evidence


@pytest.fixture(autouse=True)
def _stop_at_the_first(monkeypatch):
    monkeypatch.setattr("twoscale.repair.search._FURTHER_SECONDS", 0.5)


@pytest.mark.parametrize(
    ("kind", "keys", "entry", "mended"),
    [
        ("relation", 'holds = "diff(R0, beta) < 0"', "holds", "diff(R0, beta) > 0"),
        (
            "relation",
            'holds = "ddt(N) == Lambda - mu*N"',
            "holds",
            "ddt(N) == Lambda - mu*N - I*gamma",
        ),
        (
            "relation",
            'holds = "ddt(I) == f"\nlet.f = "σ*E - (γ - μ)*I"',
            "let f",
            "σ*E - (γ + μ)*I",
        ),
        ("equilibrium", 'point = { S = "Lambda/mu^2", E = 0, I = 0 }', "point S", "Lambda/mu"),
        ("value", 'expression = "Lambda/mu + gamma"\nprinted = "1.17"', "printed", "11.7"),
        (
            "equilibrium",
            'point = { S = "Lambda/mu", E = 0, I = 0 }\nassume = "R0 > 1"\nstability = "stable"',
            "stability",
            "unstable",
        ),
    ],
)
def test_the_likeliest_repair_is_the_correction(kind, keys, entry, mended):
    first = repaired(kind, keys)["repairs"][0]
    assert (first["formula"], first["entries"]) == (mended, {entry: mended})
    assert first["verdict"] in ("proved", "supported")


def test_a_lost_factor_of_r0_is_found_in_its_definition_and_our_formula_is_shown():
    keys = 'formula = "given"\ndisease_free = { S = "Lambda/mu", E = 0, I = 0 }'
    evidence = repaired("r0", keys)
    whole = "sigma*beta*Lambda/(mu*(sigma + mu)*(gamma + mu))"
    assert {"definitions given": whole} in [repair["entries"] for repair in evidence["repairs"]]
    (ours,) = evidence["derived_formulas"]
    at = {"Lambda": 2, "beta": 3, "mu": 1, "sigma": 4, "gamma": 5}
    assert number(ours["formula"], at) == Fraction(24, 30)
    assert number(ours["difference"], at) == Fraction(6 - 24, 30)


def number(text, values):
    names = {name: Fraction(x) for name, x in values.items()}
    return eval(text.replace("^", "**"), {"__builtins__": {}}, names)


def test_a_manifold_gets_the_term_that_its_divisor_lost():
    evidence = repaired("manifold", 'order = 1\nformulas = { c = "s/(s + l)" }', ENZYME)
    assert evidence["repairs"][0]["formula"] == "s/(s + k)"
    assert number(evidence["derived_formulas"][0]["formula"], {"s": 2, "k": 5}) == Fraction(2, 7)


@pytest.mark.parametrize(
    ("kind", "old", "new", "empty"),
    [
        ("relation", "mu*N == mu*S", "mu*N == N*mu", True),
        ("relation", "ddt(I) == ddt(E)", "ddt(I) == ddt(I)", True),
        ("relation", "R0 < 1 or R0 > 1", "R0 < 1 or R0 >= 1", True),
        ("relation", "ddt(I) == 0", "ddt(I(0)) == 0", True),
        ("relation", "ddt(I) >= 0", "ddt(tau) >= 0", True),
        ("relation", "diff(R0, mu) == 0", "diff(beta, mu) == 0", True),
        ("relation", "mu*N > mu*S", "mu*N >= mu*(S + E + I)", True),
        ("relation", "R0 < 1", "-R0 < 1", True),
        ("relation", "R0 < 1", "mu < 1", True),
        ("relation", "R0 < 1", "R0 > 1", False),
        ("relation", "ddt(I) == sigma*E", "ddt(I) == sigma*E - (gamma + mu)*I", False),
        ("equilibrium", "I > 0", "I(0) > 0", True),
        ("invariant", "I >= 0", "I <= 0", True),
        ("invariant", "N <= mu", "N <= Lambda/mu", False),
    ],
)
def test_a_statement_that_lost_its_content_is_no_repair(kind, old, new, empty):
    key = {"relation": "holds", "invariant": "set", "equilibrium": "within"}[kind]
    written = Written.of(loads(text_of(kind, f'{key} = "{old}"')).claims[0].parts[0])
    changes = {(key,): new}
    assert vacuous(written, changes, written.read(changes)) == empty


def test_a_limit_is_not_mended_into_the_solution_itself():
    written = Written.of(loads(text_of("limit", 'tends_to = { S = "mu" }')).claims[0].parts[0])
    for new, empty in (("S", True), ("Lambda/mu", False)):
        changes = {("tends_to", "S"): new}
        assert vacuous(written, changes, written.read(changes)) == empty


def test_a_hypothesis_that_no_point_meets_is_no_repair():
    evidence = repaired("relation", 'holds = "sigma < gamma"\nassume = "mu > 0"')
    assert all("assume" not in repair["entries"] for repair in evidence["repairs"])


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(repair_claim, "SECONDS", 0.0)
    evidence = repaired("relation", 'holds = "R0 < 1"')
    assert evidence["repairs"] == []
    assert "no repair" in evidence["repair_search"]
    assert "cut short" in evidence["repair_search"]


def test_the_command_shows_repairs_and_keeps_verdicts_and_status(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    true = '\n[[claim]]\nid = "true"\nkind = "relation"\nholds = "R0 > 0"'
    (tmp_path / "m.toml").write_text(text_of("relation", 'holds = "diff(R0, beta) < 0"') + true)
    plain = run("verify", "m.toml", "--jobs", 1, "--json", "-")
    done = run("verify", "m.toml", "--repair", "--jobs", 2, "--json", "r.json", "--html", "r.html")
    assert done.returncode == plain.returncode == 1
    assert "holds: diff(R0, beta) > 0" in done.stdout
    assert "&lt; is replaced by &gt;" in (tmp_path / "r.html").read_text("utf-8")
    claims = json.loads((tmp_path / "r.json").read_text("utf-8"))["claims"]
    del claims[0]["evidence"]["repairs"], claims[0]["evidence"]["repair_search"]
    assert claims == json.loads(plain.stdout)["claims"]


NAMES = ["Lambda", "beta", "mu", "sigma", "gamma"]
PRODUCTS = st.lists(st.sampled_from(NAMES), min_size=1, max_size=2).map(sorted).map("*".join)


@st.composite
def misprinted_sums(draw):
    """A sum of products, and the same with one slip."""
    terms = draw(st.lists(PRODUCTS, min_size=2, max_size=3, unique=True))
    first, name = terms[0], draw(st.sampled_from([n for n in NAMES if n not in terms[0]]))
    slips = [[f"-{first}"], [], [f"{name}*{first}"], [f"{first}^2"], [first, f"{name}^3"]]
    return " + ".join(terms), " + ".join([*draw(st.sampled_from(slips)), *terms[1:]])


@scaled(0.16)
@given(misprinted_sums(), st.lists(st.integers(1, 99), min_size=5, max_size=5))
def test_one_slip_is_always_repaired_and_every_repair_is_true(sums, values):
    right, wrong = sums
    keys = f'holds = "diff(S*({right}), S) == {wrong}"'
    at = dict(zip(NAMES, values, strict=True)) | {"S": 1}
    repairs = repaired("relation", keys)["repairs"]
    sides = [repair["formula"].split(" == ") for repair in repairs]
    assert any(number(b, at) == number(right, at) for _, b in sides)
    symbols = {name: sp.Symbol(name) for name in (*NAMES, "S", "E", "I")}
    for a, b in sides:
        assert sp.expand(sp.sympify(f"{a} - ({b})".replace("^", "**"), symbols)) == 0


A, B, U = sp.symbols("a b u")
POLYNOMIALS = st.lists(st.integers(-3, 3), min_size=4, max_size=4).map(
    lambda c: c[0] * A + c[1] * B + c[2] * A * B + c[3] + A**2
)


@scaled(0.4)
@given(POLYNOMIALS, POLYNOMIALS, POLYNOMIALS)
def test_factors_and_solutions_agree_with_sympy(p, q, r):
    e = p / q - r / (p * sp.exp(-2 * A))
    assert sp.cancel(sp.together(factored(e) - e)) == 0
    (found,) = solutions(sp.expand((U * q - p) * r) / (1 + U**2), U)
    assert sp.cancel(found - p / q) == 0


def test_a_fraction_is_mended_to_its_complement_and_the_state_left_alone():
    model = """
    model = { name = "m", infected = ["I"] }
    equations = { S = "-b*S*I", I = "(1 - p)*b*S*I - g*I" }
    initial = { S = { value = 2000, range = [500, 5000] }, I = 1 }
    [parameters]
    b = { value = 2e-4, range = [1e-5, 1e-3] }
    g = { value = 0.2, range = [0.1, 0.5] }
    p = { value = 0.7, range = [0.1, 0.9] }
    """
    keys = 'formula = "p*b*S(0)/g"\ndisease_free = { S = "S(0)", I = "0" }'
    repairs = repaired("r0", keys, model)["repairs"]
    assert repairs[0]["formula"] == "(1 - p)*b*S(0)/g"
    assert not any("disease_free" in repair["change"] for repair in repairs)
