"""Sets whose invariance is known in closed form. Each property meets both truths."""

from fractions import Fraction
from itertools import product

import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from twoscale import Verdict

from support.claims import outcome
from support.profiles import scaled

small = st.integers(-3, 3)
tenths = st.integers(1, 30).map(lambda n: Fraction(n, 10))


def verdict(equations, constraints, **keys):
    return outcome(equations, "invariant", set=constraints, **keys).verdict


def as_known(found, truth):
    return found.holds if truth else found is Verdict.REFUTED


@st.composite
def affine_boxes(draw):
    """Return A, b and u for x' = A x + b on the box 0 <= x <= u; most rows only just hold."""
    n = draw(st.integers(1, 3))
    upper = draw(st.lists(tenths, min_size=n, max_size=n))
    matrix, inflow = [], []
    for i in range(n):
        row = draw(st.lists(small, min_size=n, max_size=n))
        others = [a * u for j, (a, u) in enumerate(zip(row, upper, strict=True)) if j != i]
        lower_slack, upper_slack = (
            draw(st.sampled_from([0, 1, 0, 1, 0, Fraction(-1, 10**6)])) for _ in range(2)
        )
        inflow.append(lower_slack - sum(min(term, 0) for term in others))
        row[i] = -(inflow[i] + sum(max(term, 0) for term in others) + upper_slack) / upper[i]
        matrix.append(row)
    return matrix, inflow, upper


def rates(matrix, inflow, state):
    rows = zip(matrix, inflow, strict=True)
    return [b + sum(a * x for a, x in zip(row, state, strict=True)) for row, b in rows]


def keeps_the_box(matrix, inflow, upper):
    """An affine rate is extreme at the vertices."""
    return all(
        rate >= 0 if x == 0 else rate <= 0
        for vertex in product(*((0, u) for u in upper))
        for x, rate in zip(vertex, rates(matrix, inflow, vertex), strict=True)
    )


def written(system, names="xyz", order=None, unit=1, extra=""):
    """Return the equations and the box, with each variable measured in `unit`."""
    matrix, inflow, upper = system
    order = order or range(len(upper))
    sums = [" + ".join(f"({a})*{x}" for a, x in zip(row, names, strict=False)) for row in matrix]
    equations = ";".join(f"{names[i]} = {sums[i]} + ({inflow[i] * unit}){extra}" for i in order)
    return equations, [f"0 <= {names[i]} <= {upper[i] * unit}" for i in order]


@scaled(0.3)
@given(affine_boxes())
def test_a_box_is_proved_exactly_when_its_vertices_point_inward(system):
    known = Verdict.PROVED if keeps_the_box(*system) else Verdict.REFUTED
    assert verdict(*written(system)) is known


@scaled(0.2)
@given(affine_boxes(), st.data())
def test_names_order_units_and_a_zero_term_change_no_verdict(system, data):
    names = data.draw(st.permutations(["S", "n_2", "beta"]))
    order = data.draw(st.permutations(range(len(system[2]))))
    unit = Fraction(10) ** data.draw(st.integers(-9, 9))
    extra = data.draw(st.sampled_from(["", f" + zero*{names[0]}^2", " + zero*sin(t)/eps"]))
    found = verdict(*written(system, names, order, unit, extra), given="zero = 0")
    assert as_known(found, keeps_the_box(*system))


@scaled(0.2)
@given(affine_boxes())
def test_a_counterexample_lies_on_a_face_where_the_flow_leaves(system):
    matrix, inflow, upper = system
    inflow[0] -= 7
    equations, box = written(system)
    where = outcome(equations, "invariant", set=box).evidence["counterexample"]
    state = [Fraction(str(where[x])) for x in "xyz"[: len(upper)]]
    assert all(0 <= x <= u for x, u in zip(state, upper, strict=True))
    flows = zip(state, upper, rates(matrix, inflow, state), strict=True)
    assert any((x == 0 and rate < 0) or (x == u and rate > 0) for x, u, rate in flows)


@scaled(0.2)
@given(small, small, small, small, st.integers(1, 4))
@example(-1, 2, -1, 0, 2)
def test_an_ellipse_is_kept_exactly_when_its_lyapunov_matrix_is_semidefinite(a, b, c, d, q):
    truth = a <= 0 and d <= 0 and 4 * a * q * d >= (b + q * c) ** 2
    found = verdict(f"x = ({a})*x + ({b})*y; y = ({c})*x + ({d})*y", [f"x^2 + {q}*y^2 <= 1"])
    assert as_known(found, truth)


@scaled(0.2)
@given(tenths)
@example(Fraction(9, 10))
def test_a_power_reaches_zero_in_finite_time_exactly_below_one(power):
    assert as_known(verdict(f"x = -x^({power})", ["x > 0"]), power >= 1)


@pytest.mark.parametrize("speed", ["x^0.99", "x^0.9999", "x*log(x)^2", "-x*log(x)"])
def test_only_a_speed_within_a_logarithm_of_lipschitz_passes(speed):
    """The integral of dx/speed at 0 is finite for all but the last."""
    found = verdict(f"x = -({speed})", ["x > 0", "x <= 1"])
    assert found.holds == (speed == "-x*log(x)")


@scaled(0.2)
@given(st.integers(1, 3), st.integers(1, 2), st.sampled_from([0, 0.5]))
@example(1, 1, 0)
@example(1, 1, 0.5)
def test_a_pole_at_the_end_of_a_range_drains_an_open_set(above, below, least):
    """At K = 0 the rate is -s^(above - below)."""
    found = verdict(f"s = -s^{above}/(K + s)^{below}", ["s > 0"], given=f"K = 0.5 in {least}..1")
    assert as_known(found, least > 0 or above > below)


@scaled(0.1)
@given(tenths, st.integers(1, 3), st.booleans())
@example(1, 2, False)
@example(1, 2, True)
def test_a_total_with_a_fixed_harvest_runs_out(rate, weight, proportional):
    harvest = f"{rate}*(x + y)" if proportional else rate
    equations = f"x = -{harvest}*x/(x + {weight}*y); y = -{harvest}*{weight}*y/(x + {weight}*y)"
    assert as_known(verdict(equations, ["x >= 0", "y >= 0", "x + y > 0"]), proportional)


@scaled(0.2)
@given(tenths, tenths, tenths)
def test_a_seasonal_inflow_must_outweigh_its_amplitude(mean, amplitude, crowding):
    equations = f"x = {mean} + {amplitude}*sin(t) - {crowding}*(2 + cos(t))*x^2"
    assert as_known(verdict(equations, ["x >= 0"]), mean >= amplitude)


@scaled(0.2)
@given(st.sampled_from(["eps", "eps^4", "eps^9", "exp(-1/eps)"]), st.booleans(), tenths)
@example("eps^4", False, 1)
@example("exp(-1/eps)", False, 1)
def test_a_leak_counts_however_small_it_is(size, inward, rate):
    equations = f"x = {'+' if inward else '-'}{size} + {rate}*(y - x)/eps; y = (x - y)/eps"
    assert as_known(verdict(equations, ["x >= 0", "y >= 0"]), inward)


@scaled(0.2)
@given(tenths, tenths, st.sampled_from(["min(y, {})", "{0} - abs(y - {0})"]))
def test_a_kinked_inflow_is_bounded_by_its_peak(peak, bound, inflow):
    assume(peak != bound)
    found = verdict(f"x = {inflow.format(f'({peak})')} - x; y = 0", [f"x <= {bound}"])
    assert as_known(found, peak < bound)


@pytest.mark.parametrize(("least", "known"), [(0, Verdict.REFUTED), (0.1, Verdict.PROVED)])
def test_a_power_with_the_state_in_its_exponent_jumps_at_base_zero(least, known):
    assert verdict("x = a^x - 1", ["x > 0"], given=f"a = 0.5 in {least}..0.9") is known


@pytest.mark.parametrize("face", ["s > 0", "s >= 0"])
def test_a_face_in_a_pole_for_one_inner_value_is_not_proved(face):
    found = verdict("s = -s/((K - 0.3137)^2 + s)", [face], given="K = 0.5 in 0..1")
    assert found is not Verdict.PROVED


def test_an_open_cone_is_proved_where_its_pole_is_never_reached():
    equations = "S = a - b*S*I/(S + I) - S; I = b*S*I/(S + I) - 2*I"
    found = outcome(equations, "invariant", given="a = 1 in 0..2; b = 2", set=["S > 0", "I > 0"])
    assert found.verdict is Verdict.PROVED
    assert any("Gronwall" in line for line in found.evidence["certificate"])
