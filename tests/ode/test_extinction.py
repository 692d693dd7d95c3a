import pytest
from hypothesis import given
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads

from support.profiles import scaled

TANKS = """
[model]
name = "tanks"
nonnegative = true
[equations]
x = "-k*sqrt(x)"
y = "-y^(2/3)"
z = "k*sqrt(x) + y^(2/3)"
[parameters]
k = 1
[initial]
x = 1
y = 1
z = 0
[definitions]
flow = "k*sqrt(x)"
"""


@scaled(0.1)
@given(st.floats(0.2, 5))
def test_a_variable_that_runs_out_stays_at_0(k):
    times = [0.3, 1, 2, 2.5, 20]
    model = loads(TANKS)
    found = twoscale.solve(model, times, values={"k": k}, show=["x", "y", "z", "flow"])
    for t, row in zip(times, found.values, strict=True):
        x, y = max(0, 1 - k * t / 2) ** 2, max(0, 1 - t / 3) ** 3
        assert row[:3] == pytest.approx([x, y, 2 - x - y], abs=1e-10)
        assert row[3] == pytest.approx(k * x**0.5, abs=1e-10 if x > 1e-12 or not x else 1e-5)
    assert "y reaches 0 at t = " in " ".join(found.notes)


@pytest.mark.parametrize(("nonnegative", "rate"), [("false", "-sqrt(x)"), ("true", "-sqrt(x) - 1")])
def test_no_other_variable_is_held_at_0(nonnegative, rate):
    about = f'[model]\nname = "m"\nnonnegative = {nonnegative}\n'
    with pytest.raises(twoscale.SolveError):
        twoscale.solve(
            loads(f'{about}[equations]\nx = "{rate}"\n[initial]\nx = 1'), [3], confirm=False
        )
