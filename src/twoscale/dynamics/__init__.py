"""Vector fields: equilibria, stability, limit sets and the faces of a region."""
