"""From a model file to its claims, and from a claim to its check."""
