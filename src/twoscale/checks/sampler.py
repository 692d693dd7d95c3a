"""Forwards to `twoscale.search.sampler`."""

from twoscale.search.sampler import Sampler

__all__ = ["Sampler"]
