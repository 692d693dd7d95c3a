"""The `order` check: is the largest error over an interval O(eps^order)?"""

from __future__ import annotations

from twoscale.checks.search import search
from twoscale.model.claims import Order
from twoscale.verdict import Outcome, Settings


def check(part: Order, settings: Settings) -> Outcome:
    # Imported here, so that `check_order` loads no solver.
    from twoscale.checks.order.judge import Judge

    judge = Judge(part, settings)
    return search(judge.comparison.domain, judge.first, settings, confirm=judge.confirm)
