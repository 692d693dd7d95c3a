"""Slow-fast systems whose slow manifolds, layers and delays are known by construction."""

from dataclasses import dataclass
from fractions import Fraction

from hypothesis import strategies as st

from support.claims import outcome

# Rates of attraction, positive for 0 < x <= 2 and t >= 0: with a kink, a pole nearby, and time.
RATES = ("1", "(1 + x^2)", "(1/2 + abs(x - 3))", "(1/(x + 1/10))", "(2 + sin(t))", "exp(-t/4)")
# Critical manifolds h(t, x), and dh/dt along x' = -x, worked out by hand.
SHAPES = (
    ("x", "(-x)"),
    ("x^2", "(-2*x^2)"),
    ("(1/(1 + x))", "(x/(1 + x)^2)"),
    ("(x*cos(t))", "(-x*cos(t) - x*sin(t))"),
    ("sqrt(1 + x)", "(-x/(2*sqrt(1 + x)))"),
)


def fractions(low, high, denominator=10):
    """Numbers from low to high, in steps of 1/denominator."""
    ends = (int(Fraction(str(end)) * denominator) for end in (low, high))
    return st.integers(*ends).map(lambda n: Fraction(n, denominator))


def slips():
    """Relative errors of either sign, from 10% down to 0.1%."""
    return st.builds(
        lambda sign, k: sign * Fraction(1, 10**k), st.sampled_from((1, -1)), st.integers(1, 3)
    )


@dataclass(frozen=True)
class Disguise:
    """Changes that leave every truth as it is. The fast variable is stored as `scale` times y."""

    name: str = "y"
    scale: str = "1"
    fast_first: bool = False
    # A term that the parameter `zero` switches off.
    dead: str = ""

    def check(self, kind, slow, fast, *, start, y=None, given="", **keys):
        """Check a claim on x' = slow, eps y' = fast. `y` is a formula; Y stands for y in `fast`."""
        rate = f"({fast} + zero*({self.dead}))" if self.dead else f"({fast})"
        rate = f"{self.scale}*{rate}/eps".replace("Y", f"({self.name}/{self.scale})")
        equations = [f"x = {slow}", f"{self.name} = {rate}"][:: -1 if self.fast_first else 1]
        if y is not None:
            key = "approximation" if kind == "order" else "formulas"
            keys[key] = f'{{ {self.name} = "{self.scale}*({y})" }}'
        starts = f"x = {start[0]}; {self.name} = {self.scale}*({start[1]})"
        given = f"zero = 0; {given}" if self.dead else given
        return outcome("; ".join(equations), kind, start=starts, given=given, **keys)


PLAIN = Disguise()


def disguises():
    return st.builds(
        Disguise,
        name=st.sampled_from(("y", "a", "gamma", "I", "Z_2")),
        scale=st.sampled_from(("1", "1e-9", "1e9", "(-3)")),
        fast_first=st.booleans(),
        dead=st.sampled_from(("", "eps", "x*Y^3", "sin(t)")),
    )


@dataclass(frozen=True)
class Attracted:
    """x' = -x and eps u' = -rate u (1 + cubic u^2), where u = y - h - eps^power c x.

    So y = h + eps^power c x is exactly invariant, and attracts every start.
    """

    h: str
    dh: str
    rate: str
    cubic: int
    c: Fraction
    power: int

    def manifold(self, slip=0):
        """The slow manifold, with a relative slip in its last term."""
        return f"{self.h} + eps^{self.power}*({self.c * (1 + slip)})*x"

    @property
    def fast(self):
        u = f"(Y - ({self.manifold()}))"
        motion = f"{self.dh} - eps^{self.power}*({self.c})*x"
        return f"-{self.rate}*{u}*(1 + {self.cubic}*{u}^2) + eps*({motion})"


def attracted(powers=(1, 2)):
    return st.builds(
        lambda shape, *rest: Attracted(*shape, *rest),
        st.sampled_from(SHAPES),
        st.sampled_from(RATES),
        st.integers(0, 1),
        fractions(0.5, 3),
        st.sampled_from(powers),
    )
