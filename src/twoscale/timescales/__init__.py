"""The time scales of a model without eps, and the limits of its parameters that reduce it."""
