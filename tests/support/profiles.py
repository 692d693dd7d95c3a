"""Costly properties run a fraction of the profile's examples, so that `deep` still scales them."""

from hypothesis import settings

_FEWEST = 2


def scaled(fraction):
    """Return the active profile with this fraction of its examples."""
    return settings(max_examples=max(_FEWEST, round(fraction * settings.default.max_examples)))
