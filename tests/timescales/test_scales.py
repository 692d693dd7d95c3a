"""`scales` against textbook reductions, which SciPy solves beside the full model."""

import json

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import twoscale
from twoscale.claims.file import loads
from twoscale.cli import main
from twoscale.model.symbols import EPS
from twoscale.timescales import ranking

from support.profiles import scaled


def file(equations, parameters, initial, horizon):
    tables = {"equations": equations, "parameters": parameters, "initial": initial}
    lines = [f"{key} = {{ {table} }}" for key, table in tables.items()]
    return "\n".join([f'model = {{ name = "m", nonnegative = true, horizon = {horizon} }}', *lines])


ENZYME = file(
    'S = "km1*C - k1*(E0 - C)*S", C = "k1*(E0 - C)*S - (km1 + k2)*C"',
    "k1 = 1, km1 = 1, k2 = 1, E0 = 0.01",
    "S = 1, C = 0",
    1000,
)
FREE_ENZYME = file(
    'S = "km1*C - k1*E*S", E = "(km1 + k2)*C - k1*E*S", C = "k1*E*S - (km1 + k2)*C"',
    "k1 = 1, km1 = 1, k2 = 1",
    "S = 1, E = { value = 0.01, range = [0.005, 0.02] }, C = 0",
    1000,
)
CYCLE = file(
    'x = "a*x - b*x*y", y = "c*x*y - d*y"', "a = 1, b = 1, c = 1, d = 1", "x = 2, y = 1", 20
)
# Each with its large and its small parameters, and the number of slow variables.
TEXTBOOK = {
    "little enzyme": (ENZYME, "", "E0", 1),
    "enzyme as a variable": (FREE_ENZYME, "", "E(0)", 1),
    "Ross-Macdonald": (
        file(
            'x = "m*a*b*y*(1 - x) - r*x", y = "a*c*x*(1 - y) - g*y"',
            "m = 2, a = 0.3, b = 0.05, c = 0.5, r = 0.005, g = 0.12",
            "x = 0.01, y = 0",
            2000,
        ),
        *("c g", "", 1),
    ),
    "fast binding": (
        file(
            'A = "s - d*A - on*A*B + off*C", '
            'B = "(off + k)*C - on*A*B", C = "on*A*B - (off + k)*C"',
            "s = 0.1, on = 100, off = 50, d = 0.1, k = 0.3",
            "A = 2, B = 1, C = 0",
            30,
        ),
        *("on off", "", 2),
    ),
    "short latency": (
        file(
            'S = "-b*S*I", E = "b*S*I - s*E", I = "s*E - g*I"',
            "b = 0.3, s = 20, g = 0.1",
            "S = 0.99, E = 0.005, I = 0.005",
            200,
        ),
        *("s", "", 2),
    ),
    "virus clearance": (
        file(
            'T = "s - d*T - b*T*V", I = "b*T*V - a*I", V = "p*I - c*V"',
            "s = 10, d = 0.1, b = 0.001, a = 0.5, p = 1000, c = 100",
            "T = 100, I = 1, V = 0",
            30,
        ),
        *("p c", "", 2),
    ),
    "fast prey": (
        file(
            'x = "r*x*(1 - x/K) - a*x*y", y = "e*a*x*y - d*y"',
            "r = 10, K = 1, a = 2, e = 0.1, d = 0.1",
            "x = 0.3, y = 0.5",
            100,
        ),
        *("", "e d", 1),
    ),
    "a time constant, under forcing": (
        file(
            'v = "(w - v)/tv", w = "(sin(t)^2 + 1/(1 + v^2) - w)/tw"',
            "tv = 0.01, tw = 2",
            "v = 1, w = 0",
            10,
        ),
        *("", "tv", 1),
    ),
}


def solved(rates, start, times):
    span = (0, times[-1])
    return solve_ivp(rates, span, start, "LSODA", times, rtol=1e-10, atol=1e-14).y


def relative(approximation, full):
    return np.abs(np.array(approximation) - full).max(axis=1) / np.abs(full).max(axis=1)


def grid(end):
    return np.union1d(np.linspace(0, end, 2001), np.geomspace(1e-7 * end, end, 2001))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_the_textbook_reduction_comes_first_and_passes_its_battery(name, tmp_path):
    text, large, small, dimension = TEXTBOOK[name]
    model = loads(text)
    found = twoscale.scales(model)
    best = found.candidates[0]
    assert (best.large, best.small) == (tuple(large.split()), tuple(small.split()))
    assert best.dimension == dimension
    assert [c.error for c in found.candidates] == sorted(c.error for c in found.candidates)

    (path := tmp_path / "picked.toml").write_text(found.pick(1))
    picked = twoscale.load(path)
    assert picked.variables == model.variables
    for new, old in zip(picked.rhs, model.rhs, strict=True):
        assert sp.expand(new.subs(EPS, 1) - old) == 0
    verdicts = [r.verdict.value for r in twoscale.verify(path, jobs=1, examples=3)]
    assert len(verdicts) == 4 and set(verdicts) <= {"supported", "proved"}


@pytest.mark.parametrize("text", [ENZYME, FREE_ENZYME])
def test_the_enzymes_error_is_that_of_michaelis_and_menten(text):
    t = grid(1000)
    full = solved(lambda _, y: [y[1] - (b := (0.01 - y[1]) * y[0]), b - 2 * y[1]], [1, 0], t)
    (s,) = solved(lambda _, s: -0.01 * s / (2 + s), [1], t)
    errors = relative([s, 0.01 * (s / (2 + s) - np.exp(-3 * t) / 3)], full)
    best = twoscale.scales(loads(text)).candidates[0]
    assert [best.errors["S"], best.errors["C"]] == approx(errors, rel=1e-2)


@scaled(0.2)
@given(st.integers(30, 3000), st.integers(1, 5), st.integers(1, 3), st.integers(0, 4))
@example(3000, 1, 1, 0)
def test_fast_mrna_is_found_with_its_error(d, level, hill, m0):
    text = file(
        f'm = "a/(1 + p^{hill}) - d*m", p = "b*m - g*p"',
        f"a = {level * d}, d = {d}, b = 1, g = 0.5",
        f"m = {m0}, p = 0",
        20,
    )
    t = grid(20)
    full = solved(
        lambda _, y: [level * d / (1 + y[1] ** hill) - d * y[0], y[0] - y[1] / 2], [m0, 0], t
    )
    (p,) = solved(lambda _, p: level / (1 + p**hill) - p / 2, [0], t)
    errors = relative([level / (1 + p**hill) + (m0 - level) * np.exp(-d * t), p], full)
    found = {c.large: c for c in twoscale.scales(loads(text)).candidates[:3]}
    assert found["a", "d"].error == approx(errors.max(), rel=1e-2)


@scaled(0.16)
@given(
    st.lists(st.integers(100, 300), min_size=2, max_size=2),
    st.lists(st.integers(1, 5), min_size=4, max_size=4),
    st.permutations("xyz"),
)
def test_a_planted_fast_exchange_is_found_in_any_order_of_the_variables(fast, slow, order):
    (u, v), (a, b, c, d) = fast, (k / 5 for k in slow)
    rates = {"x": "v*y - u*x - a*x + d*z", "y": "u*x - v*y - b*y", "z": "b*y - (c + d)*z"}
    text = file(
        ", ".join(f'{x} = "{rates[x]}"' for x in order),
        f"a = {a}, b = {b}, c = {c}, d = {d}, u = {u}, v = {v}",
        "x = 1, y = 0, z = 0",
        10,
    )
    t, (p, q) = grid(10)[::10], (v / (u + v), u / (u + v))
    matrix = np.array([[-u - a, v, d], [u, -v - b, 0], [0, b, -c - d]])
    lumped = np.array([[-a * p - b * q, d], [b * q, -c - d]])
    full, (total, z) = (expm(t[:, None, None] * m)[:, :, 0].T for m in (matrix, lumped))
    layer = q * np.exp(-(u + v) * t)
    errors = relative([p * total + layer, q * total - layer, z], full)
    best = twoscale.scales(loads(text)).candidates[0]
    assert (best.large, best.small, best.dimension) == (("u", "v"), (), 2)
    assert [best.errors[x] for x in "xyz"] == approx(errors, rel=2e-2)


def test_one_small_parameter_is_listed_although_another_term_is_negligible():
    found = twoscale.scales(loads(ENZYME), values={"km1": "1e-4"})
    assert ("E0",) in [c.small for c in found.candidates[:2]]


def test_five_fast_mrnas_are_removed_together_from_ten_variables():
    genes = range(5)
    text = file(
        ", ".join(
            f'm{i} = "a{i}/(1 + (p{(i - 1) % 5}/K{i})^2) + l{i} - d{i}*m{i}", '
            f'p{i} = "b{i}*m{i} - g{i}*p{i}"'
            for i in genes
        ),
        ", ".join(
            f"a{i} = 3{i}, K{i} = 2, l{i} = 2, d{i} = 1{i}, b{i} = 0.2, g{i} = 0.1{i}"
            for i in genes
        ),
        ", ".join(f"m{i} = 0, p{i} = {i}" for i in genes),
        100,
    )
    best = twoscale.scales(loads(text)).candidates[0]
    assert set(best.small) == {f"{p}{i}" for p in "bg" for i in genes}
    assert (best.large, list(best.reduced)) == ((), [f"p{i}" for i in genes])


def test_time_scales_are_those_of_the_eigenvalues_without_the_conserved_total():
    chain = file(
        'A = "-a*A", B = "a*A - b*B", C = "b*B"', "a = 0.1, b = 20", "A = 1, B = 0, C = 0", 50
    )
    found = twoscale.scales(loads(chain))
    assert all(row == approx([0.05, 10]) for row in found.time_scales.values())
    assert "<math" in found._repr_html_() and r"\begin{align*}" in found.latex()


def test_without_a_gap_or_with_a_large_error_no_reduction_is_good():
    cycle, poor = (twoscale.scales(loads(t)) for t in (CYCLE, TEXTBOOK["Ross-Macdonald"][0]))
    assert not cycle.candidates and poor.candidates
    assert all(not found.good and "No reduction is good" in str(found) for found in (cycle, poor))
    assert "No reduction" not in str(twoscale.scales(loads(ENZYME)))


def test_what_there_was_no_time_for_is_named(monkeypatch):
    monkeypatch.setattr(ranking, "TOTAL_SECONDS", 0)
    found = twoscale.scales(loads(ENZYME))
    assert "E0 small" in found.unfinished and "no time to measure: E0 small" in str(found)


def test_the_command_takes_values_and_a_horizon_into_the_picked_file(tmp_path, capsys):
    (path := tmp_path / "m.toml").write_text(ENZYME)
    options = ["--set", "E0=0.02", "--horizon", "500", "--json", str(tmp_path / "m.json")]
    assert main(["scales", str(path), "--pick", "1", *options]) == 0
    assert {"E0 = 0.02", "horizon = 500"} <= set(capsys.readouterr().out.splitlines())
    best = json.loads((tmp_path / "m.json").read_text())["candidates"][0]
    assert (best["large"], best["small"], best["dimension"]) == ([], ["E0"], 1)


@pytest.mark.parametrize(
    ("text", "words", "status", "message"),
    [
        (ENZYME, "scales --pick 0", 2, "choose from 1 to"),
        (CYCLE, "scales --pick 1", 2, "it has none"),
        (ENZYME, "scales --pick 1 --json -", 2, "both write to standard output"),
        (ENZYME, "scales --horizon 0", 2, "--horizon: expected a positive number"),
        (ENZYME, "scales --set eps=1", 2, "has no eps"),
        (ENZYME.replace("(E0", "(eps*E0"), "scales", 2, "has eps already"),
        (ENZYME, "reduce", 3, "`twoscale scales` finds"),
    ],
)
def test_a_refusal_names_its_cause(text, words, status, message, tmp_path, capsys):
    (path := tmp_path / "m.toml").write_text(text)
    assert main([*words.split(), str(path)]) == status
    out, err = capsys.readouterr()
    assert message in err and not out
