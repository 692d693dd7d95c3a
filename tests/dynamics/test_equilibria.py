"""The list of equilibria, against z3, against roots known by construction, and by hand."""

from itertools import product

import mpmath
import numpy as np
import pytest
import sympy as sp
import z3
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.dynamics.equilibria import Equilibria
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import SolveError
from twoscale.model.point import Point

from support.profiles import scaled
from support.shares import share


def census(rates, *, nonnegative=False, **values):
    """Every initial value is 1."""
    lines = [
        *("[model]", 'name = "m"', f"nonnegative = {str(nonnegative).lower()}"),
        *("[equations]", *(f'{x} = "{rate}"' for x, rate in rates.items())),
        *("[parameters]", *(f'{p} = "{value}"' for p, value in values.items())),
        *("[initial]", *(f"{x} = 1" for x in rates)),
    ]
    model = loads("\n".join(lines))
    equilibria = Equilibria(VectorField(model, model.domain))
    return equilibria.at(Point(equilibria.field.domain)), equilibria


def states(found):
    return sorted(tuple(round(float(x), 9) for x in steady.state) for steady in found.states)


MONOMIALS = ("1", "x", "y", "x*x", "x*y", "y*y")
quadratics = st.lists(st.sampled_from([0, 0, 1, -1, 2, -3]), min_size=6, max_size=6).map(
    lambda cs: " + ".join(f"({c})*{m}" for c, m in zip(cs, MONOMIALS, strict=True))
)
# Two conics that share no curve meet in at most four points (Bezout).
BEZOUT = 4


def by_z3(f, g, divisor, nonnegative):
    """Return the number of real solutions, up to one more than an isolated set can have."""
    x, y = z3.Reals("x y")
    f, g, divisor = (eval(e, {"x": x, "y": y}) + 0 * x for e in (f, g, divisor))
    known = [f == 0, g == 0, divisor != 0, *([x >= 0, y >= 0] * nonnegative)]
    for count in range(BEZOUT + 1):
        solver = z3.SolverFor("QF_NRA")
        solver.add(known)
        if solver.check() == z3.unsat:
            return count
        found = solver.model()
        known.append(z3.Or([v != found.eval(v, model_completion=True) for v in (x, y)]))
    return BEZOUT + 1


def test_two_conics_meet_where_z3_says():
    def is_exact(case):
        f, g, divisor, nonnegative = case
        if sp.sympify(f) == 0:
            return None
        found, equilibria = census({"x": f"({f})/({divisor})", "y": g}, nonnegative=nonnegative)
        if equilibria.laws.rows:
            return None
        if found.exact:
            assert by_z3(*case) == (BEZOUT + 1 if found.continuum else len(found.states))
        return found.exact

    cases = st.tuples(
        quadratics, quadratics, st.sampled_from(["1", "x + y", "y - 1"]), st.booleans()
    )
    assert share(cases, is_exact, scaled(2)) > 0.8


@scaled(0.3)
@given(
    st.lists(st.tuples(st.integers(-2, 7), st.integers(-3, 3)), min_size=3, max_size=3),
    st.lists(st.integers(-2, 2), min_size=3, max_size=3),
)
def test_roots_and_their_stability_survive_a_change_of_coordinates(factors, shear):
    """Each u' = (u - r) (a - u^2) is independent of the others, and u = M x."""
    matrix = sp.Matrix([[1, shear[0], shear[1]], [0, 1, shear[2]], [0, 0, 1]])
    u = matrix * sp.Matrix(sp.symbols("x y z"))
    own = sp.Matrix([(v - r) * (a - v**2) for v, (a, r) in zip(u, factors, strict=True)])
    found, _ = census(dict(zip("xyz", matrix.inv() * own, strict=True)))
    each = [{r, *([a**0.5, -(a**0.5)] if a >= 0 else [])} for a, r in factors]
    assert found.exact and len(found.states) == np.prod([len(roots) for roots in each])
    places = np.array([steady.state for steady in found.states], float) @ np.array(matrix.T, float)
    for root in product(*each):
        (steady,) = (s for s, at in zip(found.states, places, strict=True) if np.allclose(at, root))
        slopes = [a - v * v - 2 * v * (v - r) for v, (a, r) in zip(root, factors, strict=True)]
        assert steady.side == np.sign(round(max(slopes), 9))
        assert steady.multiple == any(abs(slope) < 1e-9 for slope in slopes)


@pytest.mark.parametrize(("gap", "count"), [("1e-60", 2), ("0", 1), ("-1e-60", 0)])
def test_a_fold_is_resolved_however_near(gap, count):
    found, _ = census({"x": "a - (x - 1/3)^2"}, a=gap)
    assert found.exact and len(found.states) == count


def test_a_conserved_total_keeps_its_initial_value():
    found, _ = census({"S": "I - 4*S*I", "I": "4*S*I - I"}, nonnegative=True)
    assert states(found) == [(0.25, 1.75), (2, 0)]
    assert [steady.side for steady in found.states] == [1, -1]


def test_a_zero_of_a_denominator_is_no_equilibrium():
    rates = {"x": "x*(1 - x) - x*y/(x + y)", "y": "2*x*y/(x + y) - y"}
    assert states(census(rates, nonnegative=True)[0]) == [(0.5, 0.5), (1, 0)]


def test_a_line_of_equilibria_is_a_continuum():
    found, _ = census({"S": "-S*I", "I": "S*I - I", "R": "I"}, nonnegative=True)
    assert found.exact and found.continuum and not found.states
    assert all(m.state[1] == 0 and abs(sum(m.state) - 3) < 1e-12 for m in found.members)


@pytest.mark.parametrize(
    ("rate", "roots"),
    [("sqrt(x) - x + 2", [4]), ("x/2 + 1/4 - min(x, 1)", [0.5, 1.5]), ("abs(x) - 1", [-1, 1])],
)
def test_roots_and_kinks_are_counted_exactly(rate, roots):
    found, _ = census({"x": rate})
    assert found.exact and states(found) == [(x,) for x in roots]


def test_the_linear_terms_say_nothing_at_a_kink():
    found, _ = census({"x": "2*abs(x - 1/3) - (x - 1/3)"})
    assert [steady.side for steady in found.states] == [0]


def test_a_count_that_hangs_on_a_rounded_constant_is_not_exact():
    assert census({"x": "exp(-1) - x^2"})[0].exact
    assert not census({"x": "log(6) - log(2) - log(a) - x^2"}, a=3)[0].exact


def test_other_functions_are_solved_numerically():
    found, _ = census({"x": "x*exp(-x) - 1/4"})
    assert not found.exact and "not algebraic" in found.note
    assert states(found) == [(round(-float(mpmath.lambertw(-0.25, k)), 9),) for k in (0, -1)]


def test_a_large_system_falls_back_on_newton():
    found, _ = census({f"x{i}": f"1 + x{(i + 1) % 6}^5 - 2*x{i}^7" for i in range(6)})
    assert not found.exact and "too large" in found.note
    assert (1,) * 6 in states(found)


def test_rates_that_change_in_time_are_refused():
    with pytest.raises(SolveError, match="change in time"):
        census({"x": "sin(t) - x"})
