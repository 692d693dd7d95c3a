"""Discontinuity locking and event location."""
