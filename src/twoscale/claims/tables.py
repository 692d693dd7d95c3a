"""Read the [[claim]] tables of a model file."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import get_args

from twoscale.claims.kinds import KINDS
from twoscale.errors import suggestion
from twoscale.model import quantities
from twoscale.model.claims import Claim, Finding, Impact, ModelPart, SystemPart
from twoscale.model.context import Context
from twoscale.model.domain import Domain, Quantity
from twoscale.model.entry import Entry, identifier
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.point import to_float
from twoscale.model.scope import Scope
from twoscale.model.symbols import EPS, symbol
from twoscale.model.tokens import normalise, tokenise

_OF_A_FINDING = ("finding", "impact", "cause", "corrected_by")
_WORDS = ("id", "statement", "source", "note", "expect", *_OF_A_FINDING)
_SETTING = ("assume", "with", "forall", "let")


def read_claims(tables: Entry, model: Model, *, whole: bool) -> list[Claim]:
    entries: dict[str, Entry] = {}
    for numbered in replace(tables, place="[[claim]]").elements():
        name = identifier(numbered.required("id"))
        if name in entries:
            raise numbered.error(f"the id '{name}' is used twice")
        entries[name] = replace(numbered, place=f"[[claim]] '{name}'")
    for name, entry in entries.items():
        other = entry["corrected_by"].text()
        # An id with its model's name may belong to another file.
        missing = other and "/" not in other and other not in entries
        if whole and (missing or other in (name, f"{model.name}/{name}")):
            advice = suggestion(other, entries.keys() - {name})
            raise entry["corrected_by"].error(f"'{other}' is not another claim's id{advice}")
    scope = Scope.of(model)
    return [_claim(name, entry, model, scope) for name, entry in entries.items()]


def _claim(name: str, entry: Entry, model: Model, scope: Scope) -> Claim:
    if entry["part"]:
        entry.allow((*_WORDS, *_SETTING, "part"))
        scope, domain = _setting(entry, scope, model.domain)
        parts = [_part(part, (), model, scope, domain) for part in entry["part"].elements()]
        if not parts:
            raise entry["part"].error("the list is empty")
    else:
        parts = [_part(entry, _WORDS, model, scope, model.domain)]
    other = entry["corrected_by"].text()
    finding = entry["finding"].choice(get_args(Finding))
    for key in ("impact", "cause"):
        if entry[key] and finding == "control":
            raise entry[key].error("a control is false on purpose, and is no finding in a paper")
    return Claim(
        id=f"{model.name}/{name}",
        parts=tuple(parts),
        statement=entry["statement"].text(),
        source=entry["source"].text(),
        note=entry["note"].text(),
        expect=entry["expect"].choice(("holds", "refuted")) or "holds",
        finding=finding,
        impact=entry["impact"].choice(get_args(Impact)),
        cause=entry["cause"].text(),
        corrected_by=(other if "/" in other else f"{model.name}/{other}") if other else None,
    )


def _part(
    entry: Entry, words: tuple[str, ...], model: Model, scope: Scope, domain: Domain
) -> ModelPart:
    if not entry["kind"]:
        entry.allow(
            dict.fromkeys(
                (*words, "kind", *_SETTING, *(k for kind in KINDS.values() for k in kind.keys))
            )
        )
    kind = KINDS[entry.required("kind").choice(list(KINDS))]
    entry.allow((*words, "kind", *kind.keys, *["expansion"] * ("system" in kind.keys), *_SETTING))
    outer = domain
    scope, domain = _setting(entry, scope, outer)
    if kind.nominal and (ranged := [q.name for q in domain.ranged if q not in outer.ranged]):
        _warn(
            entry, f"the range of {ranged[0]} has no effect: a value is taken at the nominal case"
        )
    part = kind.read(entry, context := Context(model, domain, scope))
    with entry["let"].blamed():
        scope.work_out({name: scope.typed.definitions[name] for name in scope.pending})
    if isinstance(part, SystemPart) and entry["expansion"]:
        if part.system != "reduced":
            raise entry["expansion"].error('this goes with system = "reduced"')
        part = replace(part, expansion=context.expansion(entry["expansion"]))
    if EPS in domain.symbols and part.limit:
        raise entry.error(f"{part.limit} is about the limit of small eps, so 'with' cannot fix eps")
    quantities.refuse_towers(entry, (*part.expressions, *domain.assume), domain)
    return part


def _setting(entry: Entry, outer: Scope, domain: Domain) -> tuple[Scope, Domain]:
    """Apply `forall`, `let`, `with` and `assume`."""
    scope = outer.child()
    known = {symbol(q.name): q.symbol for q in domain.quantities}
    known[symbol("eps")] = EPS
    extra = quantities.declare(entry["forall"], scope)
    with entry["let"].blamed():
        texts = quantities.define(entry["let"], scope)
        # Those with unknowns of `reduced` stay pending, until the kind has declared its unknowns.
        unknowns = [key for key, _ in entry["reduced"].items() if not scope.knows(normalise(key))]
        late = _using(unknowns, texts)
        scope.work_out({name: text for name, text in texts.items() if name not in late})
        scope.typed.definitions.update({name: texts[name] for name in late})
    placed = [quantities.quantity(e, s.name, s, scope) for s, e in extra.items()]
    for key, e in entry["with"].items():
        name = "eps" if normalise(key) == "ε" else key.removesuffix("(0)")
        own = quantities.named(e, name, known, "a parameter or a variable")
        if any(q.name == own.name for _, q in placed):
            _warn(e, f"{own} is given twice, and the first has no effect")
        placed.append(quantities.quantity(e, own.name, known[own], scope))
    domain = quantities.extend(domain, placed, entry["assume"], scope)
    for e, q in placed:
        if q.symbol == EPS:
            _refuse_zero(e, q, domain)
    return scope, domain


def _using(names: list[str], texts: dict[str, str]) -> set[str]:
    """Return the definitions whose texts hold one of the names, or one another in turn."""
    words = {name: {t.text for t in tokenise(normalise(text))} for name, text in texts.items()}
    found: set[str] = set()
    while names := [n for n in words.keys() - found if any(match(w, names) for w in words[n])]:
        found.update(names)
    return found


def _warn(entry: Entry, cause: str) -> None:
    """For a key that has no effect. Refusing it would break files that were valid."""
    logging.getLogger("twoscale").warning("%s", entry.error(cause))


def _refuse_zero(entry: Entry, eps: Quantity, domain: Domain) -> None:
    least = eps.range[0] if eps.range else eps.value
    if not to_float(least.xreplace(domain.values())) > 0:
        raise entry.error("eps must be positive; for the limit, leave it out of 'with'")
