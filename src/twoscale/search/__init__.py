"""The search of a domain for a point at which a claim fails."""
