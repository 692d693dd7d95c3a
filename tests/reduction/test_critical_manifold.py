import mpmath
import pytest

from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.reduction.critical_manifold import Branch
from twoscale.reduction.expansion import Expansion
from twoscale.report.reduction.summary import reduce


def reach(model, **options):
    return Branch(model).reach(Point(model.domain), **options)


@pytest.mark.parametrize(("start", "root"), [(0.3 - 1e-9, 0), (0.3 + 1e-9, 1), (-5, 0), (40, 1)])
def test_the_layer_picks_its_side_of_a_separatrix(build, start, root):
    model = build(fast="y = y*(1 - y)*(y - 0.3)", initial=f"y = {start}")
    assert reach(model) == pytest.approx([root], abs=1e-14)


def test_the_layer_is_followed_where_newton_would_jump(build):
    """From 1.5, Newton's method on -sin(y) lands on -4 pi; the flow goes to 0."""
    assert reach(build(fast="y = -sin(y)", initial="y = 1.5")) == pytest.approx([0], abs=1e-14)


def test_a_tiny_seed_leaves_a_repelling_root(build):
    assert reach(build(fast="y = y*(2 - y)", initial="y = 1e-200")) == pytest.approx([2])


def test_a_transient_in_tau_can_change_the_branch(build):
    """At its limit the equation would rest at the start, y = 1."""
    model = build(fast="y = -(y - 1)*(y - 2)*(y - 3) + 4*exp(-tau)", initial="y = 1")
    assert reach(model) == pytest.approx([3])


def test_a_root_has_all_the_digits_asked_for(build):
    model = build(slow="x = 1", fast="y = x*exp(-y) - y", initial="x = 0.1, y = 5")
    with mpmath.workdps(60):
        assert abs(reach(model, digits=50)[0] - mpmath.lambertw(mpmath.mpf("0.1"))) < 1e-50


def test_rates_and_sizes_may_differ_by_many_decades(build):
    model = build(fast="N = 1e-6*N*(1 - N/1e9); p = 1e6*(1e-18*N - p)", initial="N = 1, p = 0")
    assert reach(model) == pytest.approx([1e9, 1e-9], rel=1e-13)


def test_a_weakly_damped_focus_is_reached(build):
    model = build(fast="y = z; z = 2 - y - y^3 - z/100", initial="y = 2, z = 0")
    assert reach(model) == pytest.approx([1, 0], abs=1e-13)


@pytest.mark.parametrize("derive", [reduce, lambda m: Expansion(m, 1).bind(Point(m.domain))])
@pytest.mark.parametrize(
    ("fast", "words"),
    [
        ("", "no slow-fast structure"),
        ("y = y - x; z = -z", "manifold is repelling"),
        ("y = y - 2*x; z = -z", "stays on a repelling root"),
        ("y = y^2 - x; z = -z", "blows up"),
        ("y = 1 + x; z = -z", "grows without bound"),
        ("y = z; z = x - y", "fast oscillation"),
        ("y = z; z = (1 - y^2)*z - y", "fast oscillation"),
        ("y = z; z = 2 - y - y^3 - z/1e7", "attracts, but so weakly"),
        ("y = sin(tau) - y; z = -z", "fast oscillation"),
        ("y = cos(t/eps)*x - y; z = -z", "fast oscillation"),
        # The line of roots is there for x = 1 alone.
        ("y = 1 - x - y*z; z = y*z - z", "no smooth, attracting manifold"),
        ("y = -abs(y)*z; z = y*z - z", "no smooth, attracting manifold"),
        ("y = -y^3; z = -z", "degenerate"),
        ("y = 2*y - y^2 - 1; z = -z", "degenerate"),
        ("y = 1/(1 + tau) - y; z = -z", "like a power of tau"),
    ],
)
def test_a_model_without_a_reduction_gets_a_diagnosis(build, derive, fast, words):
    initial = "x = 1, y = 2, z = 0.5" if fast else "x = 1"
    model = build(slow="x = -x", fast=fast, initial=initial)
    with pytest.raises(ReductionError, match=words):
        derive(model, expansion=1) if derive is reduce else derive(model).evaluate(0.01, [1])
