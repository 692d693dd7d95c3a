import sys
from math import exp, fmod

import libsbml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twoscale
from twoscale import cli
from twoscale.claims.file import loads
from twoscale.model.scope import formula

from support.profiles import scaled


def make(element, **attributes):
    for name, value in attributes.items():
        value = libsbml.parseL3Formula(value) if name == "Math" else value
        getattr(element, f"set{name}")(value)
    return element


@pytest.fixture(params=[(2, 4), (3, 1)], ids=str)
def sbml(request):
    """A -> 2 B at the rate k A cell, in a compartment of size 2."""
    document = libsbml.SBMLDocument(*request.param)
    m = make(document.createModel(), Id="m", Name='say "hi"')
    make(m.createCompartment(), Id="cell", Size=2, Constant=True)
    for name, amount in (("A", 6), ("B", 0)):
        flags = dict.fromkeys(("Constant", "BoundaryCondition", "HasOnlySubstanceUnits"), False)
        make(m.createSpecies(), Id=name, Compartment="cell", InitialAmount=amount, **flags)
    make(m.createParameter(), Id="k", Value=99, Constant=True)
    reaction = make(m.createReaction(), Id="r", Reversible=False, Fast=False)
    make(reaction.createReactant(), Species="A", Stoichiometry=1, Constant=True)
    make(reaction.createProduct(), Species="B", Stoichiometry=2, Constant=True)
    make(m.createFunctionDefinition(), Id="f", Math="lambda(x, y, x*y)")
    law = make(reaction.createKineticLaw(), Math="f(k, A)*cell")
    make(law.createLocalParameter() or law.createParameter(), Id="k", Value=0.5)
    return document


def imported(document, tmp_path, *fast):
    (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document))
    return loads(twoscale.import_(tmp_path / "m.xml", fast=fast))


def test_a_species_is_its_concentration_and_a_local_parameter_hides_a_global(sbml, tmp_path):
    found = twoscale.solve(imported(sbml, tmp_path), [2], show=["A", "B", "r", "k"])
    assert found.values[0] == pytest.approx([3 / exp(1), 6 - 6 / exp(1), 3 / exp(1), 99])


def test_fast_divides_a_rate_by_eps(sbml, tmp_path):
    assert twoscale.solve(imported(sbml, tmp_path, "r"), [0.02])["A"] == pytest.approx([3 / exp(1)])


@pytest.mark.parametrize("rule", ["Rate", "Assignment"])
def test_a_growing_compartment_dilutes_its_species(sbml, tmp_path, rule):
    m = sbml.getModel()
    m.getCompartment("cell").setConstant(False)
    made = getattr(m, f"create{rule}Rule")()
    make(made, Variable="cell", Math="1" if rule == "Rate" else "2 + time")
    found = twoscale.solve(imported(sbml, tmp_path), [2], show=["A"])
    assert found["A"] == pytest.approx([6 / exp(1) / 4])


def test_a_boundary_species_stays_and_an_initial_assignment_counts(sbml, tmp_path):
    m = sbml.getModel()
    m.getSpecies("A").setBoundaryCondition(True)
    make(m.createInitialAssignment(), Symbol="B", Math="A + r")
    assert twoscale.solve(imported(sbml, tmp_path), [1])["B"] == pytest.approx([6 + 3])


@pytest.mark.parametrize(
    ("math", "value"),
    [
        ("7 - (2 - 1) - -1", 7),
        ("8/(2*2)/2", 1),
        ("(-2)^2 + 2^(-1)", 4.5),
        ("log10(1000) + root(3, 8) + ln(exponentiale)", 6),
        ("piecewise(1, 2 < 1, 5, xor(true, 1 > 2), 9)", 5),
        ("piecewise(1, !(1 < 2) || false, 9)", 9),
        ("1.5e-3", 0.0015),
    ],
)
def test_mathml_keeps_its_value(sbml, tmp_path, math, value):
    m = sbml.getModel()
    make(m.createParameter(), Id="tau", Constant=False)
    make(m.createAssignmentRule(), Variable="tau", Math=math)
    assert float(formula(imported(sbml, tmp_path), "tau_")) == pytest.approx(value)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda m: make(m.createAlgebraicRule(), Math="A - B"), "algebraic rules"),
        (lambda m: make(m.getReaction(0).getKineticLaw(), Math="delay(A, 1)"), "delays"),
        (lambda m: make(m.getReaction(0).getKineticLaw(), Math="factorial(A)"), "factorial"),
        (lambda m: m.getReaction(0).unsetKineticLaw(), "kinetic law"),
        (lambda m: m.getParameter(0).unsetValue(), "no value"),
    ],
)
def test_what_cannot_be_said_is_refused_by_name(sbml, tmp_path, change, name):
    change(sbml.getModel())
    with pytest.raises(twoscale.InputError, match=name):
        imported(sbml, tmp_path)


def test_without_libsbml_the_message_names_the_extra(sbml, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "twoscale.sbml.network", None)
    with pytest.raises(twoscale.InputError, match=r"\[sbml\]"):
        imported(sbml, tmp_path)


def test_a_fast_reaction_has_its_rate_divided_by_eps(sbml, tmp_path):
    sbml.getModel().getReaction(0).setFast(True)
    assert twoscale.solve(imported(sbml, tmp_path), [0.02])["A"] == pytest.approx([3 / exp(1)])


@pytest.mark.parametrize("rule", ["Rate", "Assignment"])
def test_a_constant_species_keeps_its_amount_in_a_growing_compartment(sbml, tmp_path, rule):
    m = sbml.getModel()
    make(m.getSpecies("A"), Constant=True, BoundaryCondition=True)
    m.getCompartment("cell").setConstant(False)
    made = getattr(m, f"create{rule}Rule")()
    make(made, Variable="cell", Math="1" if rule == "Rate" else "2 + time")
    assert twoscale.solve(imported(sbml, tmp_path), [2], show=["A"])["A"] == pytest.approx([6 / 4])


@pytest.mark.parametrize(
    "markup",
    [
        "<notes>a <b>bare</b> note</notes><annotation/><annotation/>",
        '<l:listOfLayouts xmlns:l="http://www.sbml.org/sbml/level3/version1/layout/version1">\n'
        "<l:unknown/></l:listOfLayouts><annotation/><annotation/>",
    ],
)
def test_invalid_markup_gets_a_warning(sbml, tmp_path, caplog, markup):
    text = libsbml.writeSBMLToString(sbml).replace("<listOfFunc", f"{markup}<listOfFunc", 1)
    (tmp_path / "m.xml").write_text(text)
    model = loads(twoscale.import_(tmp_path / "m.xml"))
    assert twoscale.solve(model, [2])["A"] == pytest.approx([3 / exp(1)])
    assert "was skipped" in caplog.text
    (tmp_path / "m.xml").write_text(text.replace("<listOfReactants>", "<listOfReactants><x/>"))
    with pytest.raises(twoscale.InputError, match="not valid SBML"):
        twoscale.import_(tmp_path / "m.xml")


def from_antimony(folder, text):
    (folder / "m.ant").write_text(text)
    return loads(twoscale.import_(folder / "m.ant"))


@scaled(0.3)
@given(st.integers(-50, 50), st.integers(-9, 9).filter(bool))
def test_rem_and_quotient_round_toward_0(tmp_path_factory, a, b):
    text = f"x' = 1; x = 0; a = {a}; b = {b}; q := quotient(a, b); r := rem(a, b)"
    model = from_antimony(tmp_path_factory.mktemp("m"), text)
    assert twoscale.solve(model, [1], show=["q", "r"]).values[0] == pytest.approx(
        [int(a / b), fmod(a, b)]
    )


EVENTS = st.tuples(
    st.sampled_from(["time > {}", "time >= {}", "{} < time", "on == 1 && time > {}"]),
    st.sampled_from([("3", lambda k, t: 3), ("k/2", lambda k, t: k / 2), ("time", lambda k, t: t)]),
)


@scaled(0.4)
@given(st.dictionaries(st.integers(1, 9), EVENTS, min_size=1, max_size=4), st.booleans())
def test_timed_events_set_a_parameter_in_their_order(tmp_path_factory, events, on):
    lines = [f"x' = k; x = 0; k = 1; on = {int(on)}"]
    for t, (trigger, (value, _)) in events.items():
        lines.append(f"T{t} = {t}; at ({trigger.format(f'T{t}')}): k = {value}")
    k, area = 1, 1
    for t in range(1, 10):
        if t in events and (on or "on" not in events[t][0]):
            k = events[t][1][1](k, t)
        area += k
    model = from_antimony(tmp_path_factory.mktemp("m"), "\n".join(lines))
    assert twoscale.solve(model, [10])["x"] == pytest.approx([area])


@pytest.mark.parametrize(
    ("event", "area"),
    [
        ("at (time > 0): k = 2", 20),
        ("at (time >= 0): k = 2", 10),
        ("at (time >= 0), t0 = false: k = 2", 20),
        ("at 3 after (time > 1): k = time + 1", 4 + 6 * 2),
        ("at (time > 4 && time < 2): k = 2", 10),
    ],
)
def test_an_event_fires_when_its_trigger_turns_true(tmp_path, event, area):
    model = from_antimony(tmp_path, f"x' = k; x = 0; k = 1\n{event}")
    assert twoscale.solve(model, [10])["x"] == pytest.approx([area])


def test_an_empty_antimony_file_is_refused(tmp_path):
    with pytest.raises(twoscale.InputError, match="no Antimony model"):
        from_antimony(tmp_path, "// nothing yet")


def test_a_time_that_reorders_the_events_is_pointed_out(tmp_path, capsys):
    events = "at (time > a): k = 2\nat (time > b): k = 3"
    (tmp_path / "m.ant").write_text(f"x' = k; x = 0; k = 1; a = 1; b = 2\n{events}")
    (tmp_path / "m.toml").write_text(twoscale.import_(tmp_path / "m.ant"))
    for a, broken in ((1.5, False), (5, True)):
        cli.main(["solve", str(tmp_path / "m.toml"), "--set", f"a={a}"])
        assert ("assumption a < b" in capsys.readouterr().err) is broken


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("E: at (x > 1): k = 2", "event 'E': it depends on 'x'"),
        ("E: at (time > 1): x = 2", "event 'E': it sets 'x'"),
        ("E: at (time > 1): k = x", "event 'E': it depends on 'x'"),
        ("E: at (sin(time) > 0.5): k = 2", "event 'E': time occurs"),
        ("at (time > 1): k = 2\nat (time > 1): k = 3", "at the same time"),
        ("y = 2 +* 3", "line 2"),
        ('import "other.ant"', "line 2: 'import'"),
    ],
)
def test_other_events_and_bad_antimony_are_refused_by_name(tmp_path, text, cause):
    with pytest.raises(twoscale.InputError, match=cause):
        from_antimony(tmp_path, f"x' = k; x = 0; k = 1\n{text}")
