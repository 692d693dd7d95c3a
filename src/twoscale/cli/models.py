"""The commands `solve`, `analyse`, `scales`, `reduce`, `new` and `import`."""

from __future__ import annotations

import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from twoscale import catalogue, files, limits
from twoscale.catalogue.paper import Totals
from twoscale.claims.file import loads
from twoscale.cli import say
from twoscale.cli.arguments import DEFAULT_EPS
from twoscale.cli.picture import Picture
from twoscale.cli.values import assignments, check_outputs, listed
from twoscale.errors import InputError, SolveError, suggestion
from twoscale.expr.loading import announced
from twoscale.expr.tape import nearest
from twoscale.model.model import Model
from twoscale.model.parser import Parser
from twoscale.model.point import Point, to_float
from twoscale.model.printer import text
from twoscale.model.scope import Scope
from twoscale.model.small_eps import depends_on_eps, without_eps_in_domain
from twoscale.model.symbols import EPS, TAU, exact, symbols_of
from twoscale.ode import solution
from twoscale.ode.request import fraction, whole
from twoscale.runner.targets import is_catalogued, load
from twoscale.status import OK

_DEFAULT_STEPS = 20
# A time nearer than this to a failure may be the very time of the singularity.
_SHORT_OF = 1 - 1e-7


def solve(arguments: Namespace) -> int:
    name, values = arguments.model, assignments(arguments.set)
    folder = catalogue.folder_of(name) if is_catalogued(name) else None
    eps = DEFAULT_EPS if arguments.eps is None else arguments.eps
    if folder and name in catalogue.about(folder).structured:
        return _solve_structured(arguments, catalogue.about(folder).structured[name], eps, values)
    model = load(name)
    given = arguments.times
    times = _steps(model, values, eps) if given is None else listed("--times", given)
    show = None if arguments.show is None else listed("--show", arguments.show)
    picture = Picture.asked(arguments.plot, times)
    rows = partial(_rows, model, eps=eps, values=values, digits=arguments.digits, show=show)
    try:
        found = rows(times)
    except SolveError as error:
        if reached := [t for t in times if fraction("--times", t) < (error.time or 0) * _SHORT_OF]:
            with suppress(SolveError):
                names = rows(reached).names
                if picture:
                    picture.of_model(model, reached, eps, values, names)
        raise
    if picture:
        picture.of_model(model, times, eps, values, found.names)
    _say_what_is_broken(model, values)
    if arguments.eps is not None and not _depends_on_eps(model, found.names):
        say(f"--eps was not applied: neither the rates of {name} nor the columns depend on it")
    return OK


def _rows(model: Model, times: list[str], **options: Any) -> solution.Solution:
    with announced(say):
        found = solution.solve(model, times, **options)
    sys.stdout.write(found.csv())
    for note in found.notes:
        say(note)
    return found


def _say_what_is_broken(model: Model, values: dict[str, Fraction]) -> None:
    if not (values and model.domain.assume):
        return
    from twoscale.search.conditions import Conditions

    fixed = without_eps_in_domain(replace(model, domain=model.domain.fix(values))).domain
    for condition in fixed.assume:
        alone = replace(fixed, assume=(condition,))
        if Conditions(alone).shortfall(Point(alone)):
            say(f"the values of --set break the model's assumption {text(condition)}")


def _depends_on_eps(model: Model, columns: Sequence[str]) -> bool:
    scope = Scope.of(model)
    shown = (scope.expand(Parser(name, scope).expression()) for name in columns)
    return depends_on_eps(model) or bool(symbols_of(shown) & {EPS, TAU})


def _steps(model: Model, values: dict[str, Fraction], eps: str) -> list[str]:
    known = model.domain.fix(values).values({EPS: exact(fraction("--eps", eps))})
    # `solve` says what is wrong with an eps that is not positive.
    end = to_float(model.final_time.xreplace(known if known[EPS] > 0 else known | {EPS: 1}))
    return [f"{end * k / _DEFAULT_STEPS:.12g}" for k in range(_DEFAULT_STEPS + 1)]


def _solve_structured(
    arguments: Namespace, totals: Totals, eps: str, values: dict[str, Fraction]
) -> int:
    if arguments.digits is not None:
        raise InputError(f"--digits: {arguments.model} is solved on a grid, to the digits printed")
    default = ",".join(str(k / _DEFAULT_STEPS) for k in range(_DEFAULT_STEPS + 1))
    texts = listed("--times", default if arguments.times is None else arguments.times)
    times = [nearest(fraction("--times", t)) for t in texts]
    picture = Picture.asked(arguments.plot, texts)
    with announced(say):
        columns = totals(times, nearest(fraction("--eps", eps)), values)
    names = list(columns) if arguments.show is None else listed("--show", arguments.show)
    for name in names:
        if name not in columns:
            raise InputError(
                f"--show: {arguments.model} has no '{name}'{suggestion(name, columns)}"
            )
    print(",".join(["t", *names]))
    for row in zip(times, *(columns[name] for name in names), strict=True):
        print(",".join(f"{x:.12g}" for x in row))
    if picture:
        picture.of_totals(arguments.model, totals, texts, eps, values, names)
    return OK


def _ode_model(name: str, command: str) -> Model:
    folder = catalogue.folder_of(name) if is_catalogued(name) else None
    if folder and name in catalogue.about(folder).structured:
        others = ", ".join(m.origin for m in catalogue.models(folder))
        raise InputError(f"{name}: `{command}` takes ODE models, such as {others}; this is a PDE")
    return load(name)


def analyse(arguments: Namespace) -> int:
    from twoscale.runner.analyse import analyse

    if arguments.latex and arguments.json == "-":
        raise InputError("--latex and --json - both write to standard output; give --json a file")
    model, values = _ode_model(arguments.model, "analyse"), assignments(arguments.set)
    infected = [] if arguments.infected is None else listed("--infected", arguments.infected)
    check_outputs(arguments, [] if is_catalogued(arguments.model) else [arguments.model])
    with announced(say):
        found = analyse(model, values=values, infected=infected, parameter=arguments.parameter)
        if arguments.html is not None:
            files.write(arguments.html, found.html())
    if arguments.json not in (None, "-"):
        files.write(arguments.json, found.json())
    shown = (
        found.json() if arguments.json == "-" else found.latex() if arguments.latex else str(found)
    )
    print(shown.rstrip())
    _say_what_is_broken(model, values)
    return OK


def scales(arguments: Namespace) -> int:
    from twoscale.runner.scales import scales

    picked, json = arguments.pick is not None, arguments.json == "-"
    asked = {"--pick": picked, "--latex": arguments.latex, "--json -": json}
    if len(printing := [option for option, given in asked.items() if given]) > 1:
        raise InputError(f"{printing[0]} and {printing[1]} both write to standard output")
    model, values = _ode_model(arguments.model, "scales"), assignments(arguments.set)
    check_outputs(arguments, [] if is_catalogued(arguments.model) else [arguments.model])
    with announced(say):
        found = scales(model, values=values, horizon=arguments.horizon)
    if picked:
        shown = found.pick(arguments.pick)
        if not found.good:
            say("no reduction is good at these values; leave out --pick to see the errors")
    else:
        shown = found.json() if json else found.latex() if arguments.latex else str(found)
    if arguments.json not in (None, "-"):
        files.write(arguments.json, found.json())
    print(shown.rstrip())
    _say_what_is_broken(model, values)
    return OK


def reduce(arguments: Namespace) -> int:
    from twoscale.report.reduction import summary

    whole("--expansion", arguments.expansion, limits.EXPANSION, 0)
    model = _ode_model(arguments.model, "reduce")
    with announced(say):
        found = summary.reduce(model, expansion=arguments.expansion, eps=arguments.eps)
    print((found.latex() if arguments.latex else str(found)).rstrip())
    return OK


def new(arguments: Namespace) -> int:
    from twoscale.cli.template import template

    path = Path(f"{arguments.name.removesuffix('.toml')}.toml")
    content = template(path.name.removesuffix(".toml"))
    loads(content, str(path))
    files.create(path, content)
    print(f"Wrote {path}. Check it with: twoscale verify {shlex.quote(str(path))}")
    return OK


def import_(arguments: Namespace) -> int:
    from twoscale import importing

    fast = [name for given in arguments.fast for name in listed("--fast", given)]
    sys.stdout.write(importing.import_(arguments.file, fast=fast))
    return OK
