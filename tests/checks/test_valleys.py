"""An inequality in many quantities that fails in a small region, beside one that is nearly tied."""

import pytest

from twoscale.checks.relation import check
from twoscale.model.file import loads
from twoscale.verdict import Settings, Verdict

WAVES = range(10)
RANGES = "\n".join(
    f"a{i} = {{ value = 0.5, range = [0, 1] }}\np{i} = {{ value = 0, range = [0, 6.3] }}"
    for i in WAVES
)
# At most 10, which it reaches where every a is 1 and each p is 1 + i/3.
TOTAL = " + ".join(f"a{i}*cos(p{i} - 1 - {i}/3)" for i in WAVES)


def outcome(bound, seed):
    # The factor sends a descent on the bare difference toward a small k, and not to the violation.
    holds = f"k < k + 1e-9 and k*({TOTAL}) < k*{bound}"
    text = (
        '[model]\nname = "waves"\n[slow]\nx = "-x"\n[fast]\ny = "-y"\n[initial]\nx = 1\ny = 1\n'
        f"[parameters]\nk = {{ value = 1, range = [1e-9, 1] }}\n{RANGES}\n"
        f'[[claim]]\nid = "c"\nkind = "relation"\nholds = "{holds}"\n'
    )
    return check(loads(text).claims[0].parts[0], Settings(seed=seed, prove=False))


@pytest.mark.parametrize("seed", range(3))
def test_a_tied_inequality_does_not_hide_a_false_one(seed):
    assert outcome(9.9, seed).verdict is Verdict.REFUTED


def test_the_bound_above_the_maximum_holds():
    assert outcome(10.01, 0).verdict is Verdict.SUPPORTED
