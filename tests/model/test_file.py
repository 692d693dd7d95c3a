import pytest
import sympy as sp

from twoscale.claims.file import load, loads
from twoscale.errors import InputError, ReductionError
from twoscale.model.point import Point
from twoscale.model.smoothness import domain_conditions
from twoscale.model.symbols import EPS, symbol

CLEAN = """\
[model]
name = "m"
title = "Décès"
[slow]
x = "-k*x^2 + y"
[fast]
y = "x - y"
[parameters]
k = { value = 0.5, range = [0.1, 2] }
[initial]
x = 1
y = "2*k"
[[claim]]
id = "c"
kind = "relation"
holds = "k > 0"
"""
x, y, k = map(symbol, "xyk")


def mathematics(model):
    return model.variables, model.rhs, model.domain, model.title


def test_a_fast_equation_is_divided_by_eps_and_decimals_are_exact():
    model = loads(CLEAN)
    assert model.rhs == (-k * x**2 + y, (x - y) / EPS)
    assert model.domain.ranged[0].range == (sp.Rational(1, 10), 2)
    assert Point(model.domain)["y"] == 1


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace('= "', "= “").replace('"', "”").encode(),
        CLEAN.replace('= "', "= ‘").replace('"', "’").encode("cp1252"),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("-k*x^2", "−k·x²").encode(),
        CLEAN.replace("0.5", ".5").replace("2]", "2.]").replace("0.1", "1e−1").encode(),
        CLEAN.replace("x = 1", '"x(0)" = 1').encode(),
        f"```toml\n{CLEAN}```\n".encode(),
        CLEAN.encode() + b"# caf\xe9",
    ],
    ids=range(15),
)
def test_a_file_as_people_save_or_type_it_is_the_clean_model(tmp_path, data):
    (tmp_path / "m.toml").write_bytes(data)
    assert mathematics(load(tmp_path / "m.toml")) == mathematics(loads(CLEAN))


def test_a_greek_key_needs_no_quotes():
    model = loads(
        CLEAN.replace("k =", "κ =")
        .replace("k*", "κ*")
        .replace("*k", "*kappa")
        .replace("k >", "κ >")
    )
    assert model.rhs[0] == -symbol("κ") * x**2 + y


@pytest.mark.parametrize(("title", "line"), [("", "β = 1"), ("Ελονοσία", "")])
def test_an_unknown_code_page_is_not_guessed(tmp_path, title, line):
    greek = CLEAN.replace("Décès", title).replace("[initial]", f"{line}\n[initial]")
    (tmp_path / "m.toml").write_bytes(greek.encode("cp1253"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load(tmp_path / "m.toml")


CHAIN = "".join(f'd{i + 1} = "d{i}*sin(d{i})"\n' for i in range(60))
ORDER = 'kind = "order"\norder = 1\n'
RELATION = 'kind = "relation"\nholds = "k > 0"'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[fast]", "[fast", ["line 6", "not valid TOML"]),
        ("x = 1", "x = 1/3", ["line 11", "needs quotes"]),
        ("x = 1", "x = 1,5", ["line 11", "decimal point"]),
        ("x = 1", "x = nan", ["[initial] x", "not a finite"]),
        ("x = 1", "x = true", ["[initial] x", "expected a number"]),
        ("x = 1\n", "", ["[initial]", "no initial value for x"]),
        ("x = 1", 'x = "t"', ["[initial] x", "depend on t"]),
        ("x = 1", 'x = "x + 1"', ["[initial] x", "circular"]),
        ("[parameters]", "[parameter]", ["did you mean 'parameters'"]),
        ("[fast]", "[equations]", ["not both"]),
        ("x - y", "x - z", ["[fast] y", "unknown name 'z'"]),
        ("[0.1, 2]", "[2, 0.1]", ["[parameters] k", "reversed"]),
        ("[0.1, 2]", "[1, 2]", ["[parameters] k", "outside its range"]),
        ("[initial]", "eps = 1\n[initial]", ["[parameters] eps", "reserved"]),
        ("[initial]", "x = 1\n[initial]", ["[parameters] x", "twice"]),
        ("[initial]", 'a = 9\nb = "a^a^a^a"\n[initial]', ["[parameters] b", "limit"]),
        ("[initial]", '[definitions]\na = "b"\nb = "a"\n[initial]', ["[definitions]", "circular"]),
        ("[initial]", f'[definitions]\nd0 = "x"\n{CHAIN}[initial]', ["[definitions] d", "limit"]),
        ("x - y", "ddt(x)", ["circular"]),
        ("x - y", "mean(t)", ["no 'period'"]),
        ("holds", 'asume = ["k > 1"]\nholds', ["[[claim]] 'c'", "did you mean 'assume'"]),
        ("holds", "with = { kk = 1 }\nholds", ["with kk", "did you mean 'k'"]),
        ("holds", 'corrected_by = "d"\nholds', ["corrected_by", "not another claim"]),
        ("holds", 'impact = "results"\nholds', ["impact", "did you mean 'result'"]),
        ("holds", 'finding = "control"\nimpact = "proof"\nholds', ["impact", "on purpose"]),
        ("holds", 'expect = "refutd"\nholds', ["expect", "did you mean 'refuted'"]),
        ("k > 0", "k", ["holds", "expected a comparison"]),
        ("k > 0", "(18*k)^(18*k)^(18*k)^(18*k) > 0", ["limit"]),
        (RELATION, ORDER, ["give an approximation"]),
        (RELATION, ORDER + "expansion = 99", ["expansion", "limit"]),
        (RELATION, ORDER + "expansion = 0\ninterval = [2, 1]", ["interval", "reversed"]),
        (RELATION, ORDER + 'reduced = { x = "y" }', ["reduced x", "does not solve for"]),
        (RELATION, 'kind = "equilibrium"\npoint = { x = 0 }', ["no value for y"]),
        (RELATION, 'kind = "invariant"\nset = []', ["empty"]),
        (RELATION, 'kind = "value"\nexpression = "k"\nprinted = "0,5"', ["printed", "decimal"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(old, new, words):
    with pytest.raises(InputError) as error:
        loads(CLEAN.replace(old, new), "m.toml")
    assert all(word in str(error.value) for word in ["m.toml: ", *words]), error.value


def test_with_and_assume_change_one_claim_only():
    model = loads(CLEAN + 'with = { k = 3 }\nassume = ["x < k"]')
    domain = model.claims[0].parts[0].domain
    assert (Point(domain)["y"], Point(model.domain)["y"]) == (6, 1)
    assert domain.assume == (symbol("x(0)") < k,)


def test_a_relation_keeps_a_divisor_that_cancels():
    holds = loads(CLEAN.replace("k > 0", "x/x == 1")).claims[0].parts[0].holds
    assert domain_conditions([holds]) == [(x, "!=")]


def equations(**rates):
    lines = "".join(f'{name} = "{rate}"\n' for name, rate in rates.items())
    starts = "".join(f"{name} = 1\n" for name in rates)
    return loads(f'[model]\nname = "m"\n[equations]\n{lines}[initial]\n{starts}[parameters]\na = 2')


@pytest.mark.parametrize(
    ("rates", "slow"),
    [
        ({"S1": "(S2 - a*S1)/eps", "S2": "(a*S1 - S2)/eps - S2"}, {"S": "S1 + S2"}),
        ({"M": "2*(D - M^2)/eps", "D": "(M^2 - D)/eps - D"}, {"M_total": "2*D + M"}),
        (
            {"S": "(C - S*E)/eps", "E": "(C - S*E)/eps + C", "C": "(S*E - C)/eps - C"},
            {"S_total": "C + S", "E_total": "C + E"},
        ),
        ({"u": "-u", "v": "(u - v)/eps"}, {"u": "u"}),
    ],
)
def test_slow_variables_are_named_and_scaled_as_a_person_would(rates, slow):
    found = equations(**rates).form.combinations
    assert {str(name): str(e) for name, e in found.items()} == slow


def test_three_time_scales_are_diagnosed():
    with pytest.raises(ReductionError, match="two time scales"):
        assert equations(u="-u/eps^2").form
