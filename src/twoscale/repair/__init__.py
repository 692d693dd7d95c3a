"""Find the small changes that make a refuted claim hold."""
