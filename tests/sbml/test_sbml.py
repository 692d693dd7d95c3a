import sys
from math import exp

import libsbml
import pytest

import twoscale
from twoscale.claims.file import loads
from twoscale.model.scope import formula
from twoscale.sbml import convert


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
    return loads(convert(tmp_path / "m.xml", fast))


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
        (lambda m: m.getReaction(0).setFast(True), "fast reactions"),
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
