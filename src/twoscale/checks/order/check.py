"""The `order` check: is the largest error over an interval O(eps^order)?"""

from __future__ import annotations

from twoscale.checks.order import Order
from twoscale.verdict import Outcome, Settings


def check(part: Order, settings: Settings) -> Outcome:
    # Imported here, so that `check_order` loads no solver.
    from twoscale.checks.order.judge import Judge
    from twoscale.search.engine import search
    from twoscale.search.phases import Phase
    from twoscale.search.switch_points import switch_points

    judge = Judge(part, settings)
    domain, formulas = judge.comparison.domain, judge.comparison.formulas
    return search(
        domain,
        lambda point, _: judge.first(point),
        settings,
        confirm=judge.confirm,
        candidates={Phase.SINGULAR: lambda: switch_points(domain, formulas, settings)},
    )
