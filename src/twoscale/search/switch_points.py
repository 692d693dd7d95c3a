"""Another name for `twoscale.search.singular.switch_points`."""

from twoscale.search.singular import switch_points

__all__ = ["switch_points"]
