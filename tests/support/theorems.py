"""What the papers' theorems need as properties: drawn cases, SciPy, and the measure of an order."""

import warnings
from dataclasses import dataclass
from functools import cache
from math import inf, log10

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import ODEintWarning, odeint

import twoscale
from twoscale.claims.file import loads

# The solver has about 11 digits, so a relative violation under this is its own error.
NOISE = 1e-10
# A limit is met at this relative distance, at an eps so small that O(eps) is far under it.
NEAR, SMALL_EPS = 1e-5, 1e-12
# An observed order may fall this short of the true one, from the terms of higher order.
SLACK = 0.2
# Orders are read where the relative error is small and still above the noise of two solvers.
_VISIBLE, _ASYMPTOTIC, _FLOOR = 1e-5, 1e-6, 1e-8
_DECADES = 16

EPS = st.floats(0, 8).map(lambda decades: 10**-decades)


@dataclass(frozen=True)
class Case:
    """A model at drawn values. `case.mu` is a parameter, and `case.S` the initial value of S."""

    model: twoscale.Model
    values: dict

    def __getitem__(self, name):
        if name in self.values:
            return self.values[name]
        shown = twoscale.solve(self.model, [0], values=self.values, show=[name], confirm=False)
        return float(shown[name][0])

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def but(self, **values):
        return Case(self.model, self.values | values)

    def solve(self, times, eps=1.0):
        """Return a row for each variable, in the order of the model's file."""
        found = twoscale.solve(self.model, times, eps=eps, values=self.values, confirm=False)
        return found.values.T


def cases(name, *assume):
    """Return a strategy for a catalogue model, which is read at the first draw."""
    return st.deferred(lambda: _cases(name, assume))


@cache
def _cases(name, assume):
    model = twoscale.load(name)
    return twoscale.strategies.points(model, assume).map(lambda values: Case(model, values))


def times(end, start=0):
    """Return times that sample a layer at the same tau for every eps = 10^-n."""
    grid = np.union1d(np.linspace(start, end, 61), 10 ** (np.arange(-64, 40) / 4))
    return grid[(start <= grid) & (grid <= end)]


def integrate(rates, start, at):
    """Solve y' = rates(t, *y) from t = 0 by SciPy's LSODA; return a row for each variable."""
    with warnings.catch_warnings(action="error", category=ODEintWarning):
        rows = odeint(
            lambda y, t: rates(t, *y.tolist()),
            start,
            [0, *at],
            rtol=1e-13,
            atol=1e-30,
            mxstep=10**6,
        )
    return rows[1:].T


def distance(found, expected, scale=None):
    """Return the largest difference, relative to `scale` or else to the largest value found."""
    return float(np.abs(np.subtract(found, expected)).max() / (scale or np.abs(found).max()))


def excess(*smaller, scale):
    """Return the largest of some values that should be <= 0, relative to `scale`."""
    return float(np.max([np.max(x) for x in smaller]) / scale)


def shortfall(error, order, largest=0.1):
    """Return `order` less the observed order of the relative error(eps).

    eps falls by decades until the error is at the floor, and the observed order is the steepest
    slope log10(e(eps)/e(eps/10)) among the small errors. It is 0 if the floor is not reached. An
    error that is small from the start leaves too few decades to judge, and falls short by 0.
    """
    errors = []
    for decade in range(_DECADES):
        errors.append(error(largest / 10**decade))
        assert 0 <= errors[-1] < inf
        if errors[-1] < _FLOOR:
            break
    else:
        return float(order)
    if max(errors) < _VISIBLE:
        return 0.0
    pairs = zip(errors, errors[1:], strict=False)  # noqa: RUF007
    return order - max(log10(e / max(finer, 1e-17)) for e, finer in pairs if finer < _ASYMPTOTIC)


def fails(theorem, name, slip, **arguments):
    """Assert that a property holds at the nominal case, and fails once the model has a slip.

    `slip` is (old, new) in the model's text. Arguments that name a quantity change the case.
    """
    model = twoscale.load(name)
    text = model.text.partition("[[claim]]")[0]
    assert slip[0] in text
    values = {q.name: arguments.pop(q.name) for q in model.domain.quantities if q.name in arguments}

    def run(model):
        # Only so that target() has a test to report to.
        @settings(phases=[Phase.generate], database=None)
        @given(st.none())
        def once(_):
            theorem.hypothesis.inner_test(Case(model, values), **arguments)

        once()

    run(model)
    with pytest.raises(AssertionError):
        run(loads(text.replace(*slip, 1)))
