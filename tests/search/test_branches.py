import pytest
import sympy as sp

from twoscale.claims.file import loads
from twoscale.model.symbols import symbol
from twoscale.search.branches import branches, is_empty

MODEL = """
[model]
name = "m"
assume = ["(a - 1)*(a - 2) == 0", "{}"]
[equations]
x = "-x"
[initial]
x = 1
[parameters]
a = {{ value = 1, range = [0, 3] }}
b = {{ value = 1, range = [0, 1] }}
"""


@pytest.mark.parametrize(
    ("condition", "inhabited"),
    [("a + b < 2", 1), ("a + (b^2 - 0.5)^2 <= 2", 2), ("a*exp(b) < 1.5", 1), ("a*b < 5", 2)],
)
def test_a_branch_is_empty_only_if_that_is_proved(condition, inhabited):
    found = [b for b in branches(loads(MODEL.format(condition)).domain) if not b.face]
    assert sum(not is_empty(b) for b in found) == inhabited
    b = symbol("b")
    assert all(is_empty(branch.assuming(sp.Gt(b, 1), sp.Ne(b, 5))) for branch in found)
