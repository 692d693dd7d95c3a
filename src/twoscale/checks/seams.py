"""Forwards to `twoscale.search.surfaces`."""

from twoscale.search.surfaces import boundary_points as points_at_edges

__all__ = ["points_at_edges"]
