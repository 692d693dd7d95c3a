"""Claims that fail only in a sliver beside a kink, an `or` or the edge of an assumption."""

import pytest

from twoscale.checks.relation.check import check
from twoscale.claims import run
from twoscale.claims.file import loads
from twoscale.model.domain import Domain, drawn
from twoscale.search.comparison import Decider
from twoscale.search.formulas import margin_of
from twoscale.search.surfaces import boundary_points, failures_at_boundaries
from twoscale.verdict import Settings, Verdict

from support.claims import outcome

# With slip = 1, G has the sign of G0 at R = 0 and is smaller in size. With a larger slip, G0 turns
# negative first, but for at most 0.006% of N and only where R is as small a share of N.
MODEL = """
[model]
name = "sliver"
[slow]
N = "-N"
[fast]
R = "-R"
[parameters]
a = { value = 1, range = [0.5, 6] }
m = { value = 0.02, range = [0.01, 0.03] }
P = { value = 200, range = [0.01, 1e6] }
b = { value = 1, range = [0.02, 2] }
K = { value = 10000, range = [1000, 1e8] }
slip = SLIP
[initial]
N = { value = 6000, range = ["K/10000", "K"] }
R = { value = 50, range = [0, "N(0)"] }
[definitions]
G = "(P*N - (a + m)*N^2 - P*R)/(P + b*(a + m)*N)"
G0 = "N - (a + slip*m)*N^2/P"
[[claim]]
id = "bound"
kind = "relation"
"""
FORMS = [
    'holds = "G <= max(G0, 0)"',
    'holds = "G <= (G0 + abs(G0))/2"',
    'holds = "G <= G0*(G0 > 0)"',
    'holds = "G <= G0 or G <= 0"',
    'holds = "G <= 0"\nassume = ["G0 <= 0"]',
    'holds = "G <= G0"\nassume = ["G0 >= 0"]',
]


def verdict(form, slip, seed):
    part = loads(MODEL.replace("SLIP", slip) + form).claims[0].parts[0]
    return check(part, Settings(seed=seed, prove=False)).verdict


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", FORMS)
def test_a_sliver_beside_a_surface_is_found(form, seed):
    assert verdict(form, "1.001", seed) is Verdict.REFUTED


@pytest.mark.parametrize("form", FORMS)
def test_a_bound_that_is_tight_on_a_surface_holds(form):
    assert verdict(form, "1", 0) is Verdict.SUPPORTED


def test_the_edge_of_an_assumption_on_a_mean_is_searched_in_doubles(monkeypatch):
    def refuse(comparison, point):
        raise AssertionError("a mean was integrated rigorously")

    monkeypatch.setattr("twoscale.search.conditions.compare", refuse)
    # The mean is 1/sqrt(3), so the edge is at k = 1.7320508 and the first bound fails beside it.
    for bound, fails in (("1.73205", True), ("1.73206", False)):
        text = (
            '[model]\nname = "m"\nperiod = "2*pi"\n[slow]\nx = "-x"\n[fast]\ny = "-y"\n'
            "[initial]\nx = 1\ny = 1\n[parameters]\nk = { value = 1.7, range = [1.7, 1.7321] }\n"
            f'[[claim]]\nid = "c"\nkind = "relation"\nholds = "k < {bound}"\n'
            'assume = ["mean(k/(2 + sin(t))) < 1"]\n'
        )
        part = loads(text).claims[0].parts[0]
        judge = Decider(part.holds, part.domain).judge
        assert any(failures_at_boundaries(part.domain, margin_of(judge), 0)) is fails


# By hand: I grows on the face I = 1 near S = N, and y is repelled, exactly where R0 > 1.
EPIDEMIC = """
[model]
name = "epidemic"
horizon = 20
[slow]
S = "mu*N - b*S*y/N - mu*S"
I = "b*S*y/N - (g + mu)*I"
[fast]
y = "a*I - RATE*y"
[parameters]
mu = { value = 0.1, range = [0.01, 1] }
g = { value = 1, range = [0.1, 10] }
b = { value = 0.5, range = [0.01, 20] }
a = { value = 1, range = [0.1, 10] }
d = { value = 1, range = [0.1, 10] }
N = { value = 100, range = [1, 1e6] }
[initial]
S = { value = 50, range = ["N/10", "N"] }
I = { value = 1, range = ["N/1000", "N"] }
y = { value = 1, range = [0, "N"] }
[definitions]
R0 = "b*a/(d*(g + mu))"
[[claim]]
id = "c"
assume = ["R0 < BOUND"]
"""
BOX = 'kind = "invariant"\nsystem = "reduced"\nset = ["S >= 0", "S <= N", "I >= 0", "I <= 1"]'
CLAIMS = {
    "invariant": (EPIDEMIC.replace("RATE", "d") + BOX, "1.0000001"),
    "tikhonov": (EPIDEMIC.replace("RATE", "d*(1 - R0)") + 'kind = "tikhonov"', "1.00001"),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CLAIMS)
def test_a_hypothesis_that_is_a_little_too_weak_is_found_out(kind, seed):
    text, weak = CLAIMS[kind]
    for bound, expected in ((weak, Verdict.REFUTED), ("1", Verdict.SUPPORTED)):
        part = loads(text.replace("BOUND", bound)).claims[0].parts[0]
        assert run.check(part, Settings(seed=seed, prove=False)).verdict is expected


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("bound", "expected"), [("10.51", "refuted"), ("10.5", "supported")])
def test_a_boundary_that_no_single_quantity_reaches_is_searched(bound, expected, seed):
    names = [f"p{i}" for i in range(10)]
    total = " + ".join(names)
    found = outcome(
        "x = -x",
        "relation",
        given="; ".join(f"{p} = 1.5 in 1..2" for p in names),
        assume=f"{total} > 10.5",
        # A step gives a descent no slope.
        holds=f"floor(({total})/{bound}) >= 1",
        settings={"prove": False, "seed": seed},
    )
    assert found.verdict == expected


def test_points_for_a_solver_reach_such_a_boundary_too():
    quantities = tuple(drawn(f"p{i}", 1.5, 1, 2) for i in range(10))
    domain = Domain(quantities, (sum(q.symbol for q in quantities) > 10.5,))
    totals = [point.floats.sum() for point in boundary_points(domain, Settings(examples=30))]
    assert len(totals) == 5
    assert all(10.5 < total < 10.5001 for total in totals)
