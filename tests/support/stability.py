"""Systems whose local stability or threshold is known from how they are built."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations

import sympy as sp
from hypothesis import strategies as st

from support.claims import outcome

OTHER = {"stable": "unstable", "unstable": "stable"}
SETTINGS = {"examples": 3}

positive = st.integers(1, 5)
small = st.integers(-3, 3)
signs = st.sampled_from([-1, 1])
# Positive for every small eps, from far above 1 to far below any fixed precision.
sizes = st.sampled_from(["1", "1/eps", "eps", "eps^4", "eps^11", "1e-90", "(1e-30 - eps)"])


@dataclass(frozen=True)
class System:
    """Rates in which {x} stands for the departure of x from `point`."""

    rates: dict[str, str]
    point: dict[str, Fraction | int]
    truth: str
    given: str = ""

    def plus(self, name, term):
        return replace(self, rates={**self.rates, name: f"{self.rates[name]} + {term}"})

    def check(self, stability, *, order=None, names=None, scales=None, **keys):
        """Check a claim on the system in the variables names[x] = scales[x] * x."""
        names = names or {x: x for x in self.rates}
        scales = scales or dict.fromkeys(self.rates, 1)
        away = {x: f"({names[x]}/({scales[x]}) - ({self.point[x]}))" for x in self.rates}
        order = order or list(self.rates)
        equations = (f"{names[x]} = ({scales[x]})*({self.rates[x].format(**away)})" for x in order)
        point = "; ".join(f"{names[x]} = ({scales[x]})*({self.point[x]})" for x in order)
        return outcome(
            "; ".join(equations),
            "equilibrium",
            given=self.given,
            point=point,
            stability=stability,
            settings=SETTINGS,
            **keys,
        )


@st.composite
def hyperbolic(draw, sizes=sizes):
    """A node, saddle or focus with chosen real parts, in a sheared basis."""
    first, second = (f"({draw(signs)})*{draw(sizes)}" for _ in range(2))
    if draw(st.booleans()):
        turn, second = draw(positive), first
        du, dv = f"{first}*U - {turn}*V", f"{turn}*U + {first}*V"
    else:
        du, dv = f"{first}*U + ({draw(small)})*V", f"{second}*V"
    # u = x and v = y + k x.
    k = draw(small)
    du, dv = (e.replace("U", "{x}").replace("V", f"({{y}} + ({k})*{{x}})") for e in (du, dv))
    grows = first.startswith("(1)") or second.startswith("(1)")
    point = {x: Fraction(draw(small), 2) for x in "xy"}
    return System({"x": du, "y": f"{dv} - ({k})*({du})"}, point, "unstable" if grows else "stable")


# Each is o(|u|) at the point, uniformly in t. Its poles and kinks elsewhere do not matter.
harmless = st.sampled_from(
    [
        "{x}*{y}",
        "{x}^2/(1 - {y})",
        "{x}*abs({y})",
        "max({x} - 1, 0)",
        "abs({x})^1.5",
        "{y}^2*({x} > 0)",
        "sin(t)*{x}^2",
        "t/(1 + t)*{y}^2",
        "(sqrt(1 + {x}) - 1)^2",
    ]
)


@st.composite
def centre_manifolds(draw):
    """x' = c x y^n, y' = x^m - y, so that x' = c x^(mn + 1) + ... on the centre manifold."""
    sign, n, m = draw(signs), draw(st.integers(1, 4)), draw(st.integers(1, 3))
    size = draw(st.sampled_from(["1", "eps^4", "1e-70"]))
    rates = {
        "x": f"({sign})*{size}*{{x}}*{{y}}^{n} + ({draw(small)})*{{x}}^{m * n + 2}",
        "y": f"{draw(st.sampled_from(['1', '1/eps', 'eps^3']))}*({{x}}^{m} - {{y}})",
    }
    truth = "stable" if sign < 0 and m * n % 2 == 0 else "unstable"
    return System(rates, {"x": draw(small), "y": 0}, truth)


@st.composite
def disguises(draw, variables="xy"):
    """Keys for `System.check` that rename, reorder and rescale."""
    names = draw(st.permutations(["S", "E", "z1", "N", "beta"]))
    scale = st.sampled_from(["1", "-1", "1e9", "3e-9"])
    return {
        "order": draw(st.sampled_from(list(permutations(variables)))),
        "names": dict(zip(variables, names, strict=False)),
        "scales": {x: draw(scale) for x in variables},
    }


@dataclass(frozen=True)
class Epidemic:
    """Infected classes in a chain. b ranges from R0 = 1/2 to R0 = 2."""

    rates: dict[str, str]
    formula: str
    given: str
    free: dict[str, str]

    def check(self, formula=None, *, order=None, **keys):
        infected = [x for x in self.rates if x not in self.free]
        return outcome(
            "; ".join(f"{x} = {self.rates[x]}" for x in order or self.rates),
            "r0",
            given=self.given,
            formula=formula or self.formula,
            infected=infected,
            disease_free="; ".join(f"{x} = {self.free.get(x, 0)}" for x in self.rates),
            settings=SETTINGS,
            **keys,
        )

    def plus(self, name, term):
        return replace(self, rates={**self.rates, name: f"{self.rates[name]} + {term}"})


@st.composite
def epidemics(draw):
    """R0 is b S times the chance to reach the last class, times the time spent in it."""
    n, level = draw(st.integers(1, 3)), draw(positive)
    inflow, share, rates = f"b*S*I{n}", sp.Integer(level), {}
    for k in range(1, n + 1):
        leaves, passes = draw(positive), draw(positive)
        speed = draw(st.sampled_from(["1", "1/eps", "eps^4"]))
        rates[f"I{k}"] = f"{speed}*({inflow} - {leaves}*I{k})"
        inflow, share = f"{passes}*I{k}", share * (passes if k < n else 1) / leaves
    rates["S"] = f"{level} - S - b*S*I{n}"
    given = f"b = {3 / (4 * share)} in {1 / (2 * share)}..{2 / share}"
    return Epidemic(rates, f"b*{share}", given, {"S": str(level)})
