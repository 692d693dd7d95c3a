"""Events that set parameters at given times, as parameters that are piecewise constant in t.

An event fires when its trigger turns true (SBML Level 3 Version 2, section 4.12). The order of the
events is that at the model's own values, and is written into `assume`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from math import isfinite
from typing import Any, Protocol

import libsbml

from twoscale.errors import InputError
from twoscale.model.tokens import NUMBER
from twoscale.model.writer import PRODUCT, SUM, Draft, Text

# The comparison as it reads with time on its left, when time is its first or its second argument.
_SIGNS = {
    libsbml.AST_RELATIONAL_GT: (">", "<"),
    libsbml.AST_RELATIONAL_GEQ: (">=", "<="),
    libsbml.AST_RELATIONAL_LT: ("<", ">"),
    libsbml.AST_RELATIONAL_LEQ: ("<=", ">="),
    libsbml.AST_RELATIONAL_EQ: ("==", "=="),
}
_OPPOSITE = {">": "<=", ">=": "<"}


class Constant(Protocol):
    def __call__(self, node: Any, stage: Callable[[str], str] | None, time: Text | None) -> Text:
        """Write a formula that holds no variable. `stage` names a parameter that events set."""


@dataclass
class _Firing:
    """An event at `time`, which is `nominal` at the model's own values, if all `flags` are 1."""

    event: Any
    time: Text
    nominal: float
    sign: str
    # What the time symbol means in the values that are assigned.
    clock: Text
    flags: list[str]
    delayed: bool
    reads: set[str] = field(default_factory=set)
    sets: dict[str, str] = field(default_factory=dict)


def targets(model: Any) -> list[str]:
    """Return the parameters that events set. Raises InputError if they set anything else."""
    found = {a.getVariable(): e for e in model.getListOfEvents() for a in _assignments(e)}
    for key, event in found.items():
        if model.getParameter(key) is None or model.getRule(key) is not None:
            raise _refusal(event, f"it sets '{key}', which is not a parameter without a rule")
    return list(found)


class Schedule:
    """The values that the events give each parameter in turn. `first` names those at the start."""

    def __init__(
        self,
        model: Any,
        draft: Draft,
        first: dict[str, str],
        constant: Constant,
        fresh: Callable[[str], str],
    ) -> None:
        self.model, self.draft, self.first = model, draft, first
        self.constant, self.fresh = constant, fresh
        self.firings: list[_Firing] = []
        for event in (e for e in model.getListOfEvents() if _assignments(e)):
            self.firings += _blamed(event, self._firing, event)
        self.firings.sort(key=lambda firing: firing.nominal)
        self.latest = dict(first)
        for i, firing in enumerate(self.firings):
            _blamed(firing.event, self._assign, firing, self.firings[:i])

    def definition(self, key: str) -> str:
        """Return a parameter as a formula in t."""
        steps = [None, *(f for f in self.firings if key in f.sets), None]
        terms = []
        for begin, end in pairwise(steps):
            since = f"*(t {begin.sign} {begin.time.words})" if begin else ""
            until = f"*(t {_OPPOSITE[end.sign]} {end.time.words})" if end else ""
            terms.append(f"{begin.sets[key] if begin else self.first[key]}{since}{until}")
        return " + ".join(terms)

    def _value(self, node: Any) -> float:
        value = float(libsbml.SBMLTransforms.evaluateASTNode(node, self.model))
        libsbml.SBMLTransforms.clearComponentValues(self.model)
        if not isfinite(value):
            raise InputError("its time has no value")
        return value

    def _assume(self, condition: str, *sides: Text) -> None:
        if not all(NUMBER.fullmatch(side.words.removeprefix("-")) for side in sides):
            self.draft.assume.append(condition)

    def _firing(self, event: Any) -> list[_Firing]:
        """Return the one time at which the event fires, or none."""
        trigger = event.getTrigger()
        if trigger is None or not trigger.isSetMath():
            return []
        bounds, flags = [], []
        for node in _conjuncts(trigger.getMath()):
            sides = [node.getChild(i) for i in range(node.getNumChildren())]
            is_time = [side.getType() == libsbml.AST_NAME_TIME for side in sides]
            if node.getType() in _SIGNS and sorted(is_time) == [False, True]:
                bounds.append((_SIGNS[node.getType()][is_time[1]], sides[is_time[0]]))
            else:
                flags.append(f"({self.constant(node, None, None).words} != 0)")
        starts = [(sign, node) for sign, node in bounds if "<" not in sign]
        if len(starts) != 1:
            raise InputError("its trigger is not of the form time > T")
        ((sign, node),) = starts
        start, nominal = self.constant(node, None, None), self._value(node)
        # A trigger that is true from the start fires only if it counts as false before.
        later = ">=" if sign == ">" else ">"
        begins_later = nominal > 0 or (nominal == 0 and sign == ">")
        self._assume(f"{start.words} {later if begins_later else _OPPOSITE[later]} 0", start)
        if not begins_later:
            if trigger.getInitialValue() or (sign == "==" and nominal < 0):
                return []
            start, nominal, sign = Text("0"), 0.0, ">="
        ends = [(s, self.constant(n, None, None)) for s, n in bounds if "<" in s]
        flags += [f"({start.words} {'<' if sign == '>' else s} {end.words})" for s, end in ends]
        time, delay = start, event.getDelay().getMath() if event.isSetDelay() else None
        if delayed := delay is not None and not (delay.isNumber() and self._value(delay) == 0):
            if (ends or sign == "==") and not trigger.getPersistent():
                raise InputError("it has a delay, during which it may be withdrawn")
            time = Text(f"{start.words} + {self.constant(delay, None, None).words}", SUM)
            nominal += self._value(delay)
        # Initial assignments see the values before an event at time 0.
        sign = ">" if sign == ">" or nominal == 0 else ">="
        clock = start if event.getUseValuesFromTriggerTime() else time
        return [_Firing(event, time, nominal, sign, clock, flags, delayed)]

    def _assign(self, firing: _Firing, earlier: list[_Firing]) -> None:
        def stage(key: str) -> str:
            if firing.delayed and firing.event.getUseValuesFromTriggerTime():
                raise InputError(f"it has a delay, and reads '{key}', which an event sets")
            firing.reads.add(key)
            return self.latest[key]

        for assignment in _assignments(firing.event):
            key = assignment.getVariable()
            value = self.constant(assignment.getMath(), stage, firing.clock)
            if flag := "*".join(firing.flags):
                kept = f"(1 - {flag})*{self.latest[key]}"
                value = Text(f"{flag}*{value.within(PRODUCT)} + {kept}", SUM)
            count = 1 + sum(key in other.sets for other in earlier)
            firing.sets[key] = name = self.fresh(f"{key}_{count}")
            self.draft.tables["parameters"][name] = value.words
            label = firing.event.getId() or f"at line {firing.event.getLine()}"
            self.draft.comments["parameters", name] = f"{key} after the event {label}"
        self.latest |= firing.sets
        for other in earlier:
            if firing.sets.keys() & {*other.sets, *other.reads} or firing.reads & other.sets.keys():
                if other.nominal == firing.nominal:
                    line = other.event.getLine()
                    raise InputError(
                        f"the event at line {line} uses its parameter at the same time"
                    )
                self._assume(f"{other.time.words} < {firing.time.words}", other.time, firing.time)


def _assignments(event: Any) -> list[Any]:
    return [a for a in event.getListOfEventAssignments() if a.isSetMath()]


def _conjuncts(node: Any) -> Iterator[Any]:
    if node.getType() != libsbml.AST_LOGICAL_AND:
        yield node
        return
    for i in range(node.getNumChildren()):
        yield from _conjuncts(node.getChild(i))


def _refusal(event: Any, cause: str) -> InputError:
    name = f" '{event.getId()}'" if event.getId() else ""
    return InputError(
        f"line {event.getLine()}: event{name}: {cause}; events are not supported unless they set "
        "parameters at given times"
    )


def _blamed(event: Any, step: Callable[..., Any], *arguments: object) -> Any:
    try:
        return step(*arguments)
    except InputError as error:
        raise _refusal(event, str(error)) from None
