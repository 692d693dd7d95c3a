"""The kinds of claim that a model file can state."""

from __future__ import annotations

from importlib import import_module

from twoscale.model.claims import ModelPart

# Each is a folder of `checks`, and its class there.
_CLASSES = {
    "order": "Order",
    "manifold": "Manifold",
    "layer": "Layer",
    "invariant": "Invariant",
    "r0": "Threshold",
    "equilibrium": "Equilibrium",
    "relation": "Relation",
    "value": "Value",
    "tikhonov": "Tikhonov",
    "limit": "Limit",
    "bifurcation": "Bifurcation",
}
KINDS: dict[str, type[ModelPart]] = {
    kind: getattr(import_module(f"twoscale.checks.{kind}"), name) for kind, name in _CLASSES.items()
}
