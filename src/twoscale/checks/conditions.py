"""Forwards to `twoscale.search.conditions`."""

from twoscale.search.conditions import Conditions

__all__ = ["Conditions"]
