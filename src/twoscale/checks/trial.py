"""Forwards to `twoscale.search.trial`."""

from twoscale.search.trial import Status, Trial, by_margin

__all__ = ["Status", "Trial", "by_margin"]
