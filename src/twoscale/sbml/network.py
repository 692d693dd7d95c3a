"""The equations of an SBML model.

An id means what it means in SBML's formulas: a species is its concentration, unless it has only
substance units or its compartment has no dimensions; a reaction is its rate.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from twoscale import limits
from twoscale.errors import InputError, suggestion
from twoscale.model.symbols import RESERVED
from twoscale.model.tokens import KEYWORDS
from twoscale.model.writer import PRODUCT, Draft, Text, model_name
from twoscale.sbml import events
from twoscale.sbml.mathml import Writer, number


class Network:
    """An SBML reaction network, read into the tables of a model file."""

    def __init__(self, model: Any, fast: Sequence[str]) -> None:
        self.model = model
        self.reactions = list(model.getListOfReactions())
        known = [r.getId() for r in self.reactions]
        for name in fast:
            if name not in known:
                advice = suggestion(name, known) or f"; the reactions are {', '.join(known[:20])}"
                raise InputError(f"--fast: no reaction '{name}'{advice}")
        self.fast = {*fast, *(r.getId() for r in self.reactions if r.getFast())}
        references = [s for r in self.reactions for s, _ in _sides(r) if s.isSetId()]
        self.holders = [
            *model.getListOfSpecies(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *(references if model.getLevel() > 2 else ()),
        ]
        ids = [x.getId() for x in (*self.holders, *self.reactions)]
        if len(set(ids)) < len(ids):
            raise InputError(f"the id '{max(ids, key=ids.count)}' is used twice")
        self.taken = {*ids, *RESERVED, *KEYWORDS}
        self.names = {i: self._fresh(i) if i in (*RESERVED, *KEYWORDS) else i for i in ids}
        rules = list(model.getListOfRules())
        self.assigned = self._by_id([(r.getVariable(), r) for r in rules if r.isAssignment()])
        self.rated = self._by_id([(r.getVariable(), r) for r in rules if r.isRate()])
        self.started = self._by_id(
            [(a.getSymbol(), a) for a in model.getListOfInitialAssignments()]
        )
        functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.writer = Writer(functions, "acos(-1)" if "pi" in ids else "pi")
        self.draft = Draft({})
        self.tables = self.draft.tables
        # The parameters that events set, with the names of their values at the start.
        self.first = {key: self._fresh(f"{key}_0") for key in events.targets(model)}
        self.changes: dict[str, list[str]] = defaultdict(list)

    def file(self, path: Path) -> str:
        for reaction in self.reactions:
            self._reaction(reaction)
        for holder in self.holders:
            self._holder(holder)
        if not self.tables["equations"]:
            self._variable(self._fresh("clock"), "1", "0")
        schedule = events.Schedule(self.model, self.draft, self.first, self._constant, self._fresh)
        for key in self.first:
            self.tables["definitions"][self.names[key]] = schedule.definition(key)
        draft, renamed = self.draft, ((i, n) for i, n in self.names.items() if i != n)
        draft.notes += [f"The id '{i}' is reserved, so here it is '{n}'." for i, n in renamed]
        draft.about = {"name": self.model.getId() or model_name(path.stem), "source": path.name}
        draft.about |= {"title": self.model.getName()} if self.model.isSetName() else {}
        return draft.text()

    def _by_id(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, element in pairs:
            if key not in self.names or key in found or self.model.getReaction(key):
                raise _error(element, f"'{key}' is not a quantity, or it is set twice")
            found[key] = element
        return found

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _name(self, key: str, start: bool = False) -> str:
        if key not in self.names:
            raise InputError(f"unknown id '{key}'")
        if start and key in self.first:
            return self.first[key]
        # A bare variable in an initial value is its initial value; a definition may hold t.
        return f"at({self.names[key]}, t = 0)" if start and self._defined(key) else self.names[key]

    def _defined(self, key: str) -> bool:
        species = self.model.getSpecies(key)
        by_amount = species is not None and self._by_amount(species)
        return key in self.assigned or by_amount or self.model.getReaction(key) is not None

    def _math(self, element: Any, *, start: bool = False, local: Mapping[str, str] = {}) -> Text:
        def name(key: str) -> Text:
            return Text(local.get(key) or self._name(key, start))

        try:
            return self.writer.write(element.getMath(), name, Text("0" if start else "t"))
        except InputError as error:
            raise _error(element, str(error)) from None

    def _constant(
        self, node: Any, stage: Callable[[str], str] | None, time: Text | None, depth: int = 0
    ) -> Text:
        def name(key: str) -> Text:
            if key in self.assigned and depth < limits.NESTING:
                return self._constant(self.assigned[key].getMath(), stage, time, depth + 1)
            if key in self.first and stage:
                return Text(stage(key))
            if self._name(key) not in self.tables["parameters"]:
                raise InputError(f"it depends on '{key}', which changes in time")
            return Text(self.names[key])

        return self.writer.write(node, name, time)

    def _reaction(self, reaction: Any) -> None:
        key, law = reaction.getId(), reaction.getKineticLaw()
        if law is None:
            raise _error(reaction, "a reaction without a kinetic law is not supported")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = self._fresh(f"{key}_{parameter.getId()}")
            self.tables["parameters"][local[parameter.getId()]] = _value(parameter, "Value")
        rate = self._math(law, local=local)
        self.tables["definitions"][self.names[key]] = (
            f"{rate.within(PRODUCT)}/eps" if key in self.fast else rate.words
        )
        for reference, sign in _sides(reaction):
            if self.model.getSpecies(reference.getSpecies()) is None:
                raise _error(reference, f"unknown species '{reference.getSpecies()}'")
            if reference.isSetStoichiometryMath():
                count = self._math(reference.getStoichiometryMath()).within(PRODUCT)
            elif reference.isSetId() and self.model.getLevel() > 2:
                count = self.names[reference.getId()]
            else:
                count = _value(reference, "Stoichiometry", self.model.getLevel() == 2)
            self.changes[reference.getSpecies()].append(
                f" {sign} {f'{count}*' * (count != '1')}{self.names[key]}"
            )

    def _holder(self, holder: Any) -> None:
        key, name = holder.getId(), self.names[holder.getId()]
        is_species = holder.getElementName() == "species"
        reacts = is_species and self.changes[key] and not holder.getBoundaryCondition()
        ruled = [key in self.assigned, key in self.rated, bool(reacts), holder.getConstant()]
        if sum(ruled) > 1:
            raise _error(
                holder, "it is at once two of: constant, assigned, set by a rate rule, reacting"
            )
        if key in self.assigned:
            self.tables["definitions"][name] = self._math(self.assigned[key]).words
        elif key in self.rated:
            self._variable(name, self._math(self.rated[key]).words, self._start(holder).words)
        elif is_species:
            self._species(holder)
        else:
            self.tables["parameters"][self.first.get(key, name)] = self._start(holder).words

    def _variable(self, name: str, rate: str, start: str) -> None:
        self.tables["equations"][name], self.tables["initial"][name] = rate, start

    def _size(self, species: Any) -> str | None:
        """Return the id of the compartment, if the species' id stands for a concentration."""
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise _error(species, f"unknown compartment '{species.getCompartment()}'")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return str(compartment.getId())

    def _by_amount(self, species: Any) -> bool:
        """In a compartment that a rule assigns, the amount is the variable."""
        free = species.getId() not in (*self.assigned, *self.rated)
        return free and self._size(species) in self.assigned

    def _species(self, species: Any) -> None:
        key, size, start = species.getId(), self._size(species), self._start(species)
        # It is the amount of a constant species that is constant.
        name, closed = self.names[key], species.getBoundaryCondition() or species.getConstant()
        flow = "" if closed else "".join(self.changes[key]).removeprefix(" + ")
        flow = f"-{flow[3:]}" if flow.startswith(" - ") else flow
        several = len(self.changes[key]) > 1
        if flow and (factor := species.getConversionFactor() or self.model.getConversionFactor()):
            flow, several = f"{self._name(factor)}*({flow})", False
        if size is not None and self._by_amount(species):
            amount = self._fresh(f"{name}_amount")
            given = species.isSetInitialAmount() and key not in self.started
            first = (
                _value(species, "InitialAmount")
                if given
                else f"{start.within(PRODUCT)}*{self._name(size, True)}"
            )
            self._variable(amount, flow or "0", first)
            self.tables["definitions"][name] = f"{amount}/{self.names[size]}"
        elif size is not None and size in self.rated:
            dilution = f"{name}*{self._math(self.rated[size]).within(PRODUCT)}"
            self._variable(name, f"({flow} - {dilution})/{self.names[size]}", start.words)
        elif closed:
            self.tables["parameters"][name] = start.words
        elif flow and size is not None:
            self._variable(
                name, f"{f'({flow})' if several else flow}/{self.names[size]}", start.words
            )
        else:
            self._variable(name, flow or "0", start.words)

    def _start(self, holder: Any) -> Text:
        if holder.getId() in self.started:
            return self._math(self.started[holder.getId()], start=True)
        kind = holder.getElementName()
        if (
            kind == "compartment"
            and not holder.isSetSize()
            and holder.getSpatialDimensionsAsDouble() == 0
        ):
            return Text("1")
        if kind != "species":
            return Text(
                _value(
                    holder, {"compartment": "Size", "parameter": "Value"}.get(kind, "Stoichiometry")
                )
            )
        by_amount = not holder.isSetInitialConcentration()
        given = _value(holder, "InitialAmount" if by_amount else "InitialConcentration")
        if by_amount == (self._size(holder) is None) or given == "0":
            return Text(given)
        return Text(
            f"{given}{'/' if by_amount else '*'}{self._name(holder.getCompartment(), True)}",
            PRODUCT,
        )


def _sides(reaction: Any) -> list[tuple[Any, str]]:
    reactants = [(s, "-") for s in reaction.getListOfReactants()]
    return reactants + [(s, "+") for s in reaction.getListOfProducts()]


def _value(element: Any, attribute: str, has_default: bool = False) -> str:
    if not (has_default or getattr(element, f"isSet{attribute}")()):
        raise _error(element, "it has no value")
    try:
        return number(getattr(element, f"get{attribute}")()).words
    except InputError as error:
        raise _error(element, str(error)) from None


def _error(element: Any, cause: str) -> InputError:
    name = f" '{element.getId()}'" if element.getId() else ""
    return InputError(f"line {element.getLine()}: {element.getElementName()}{name}: {cause}")
