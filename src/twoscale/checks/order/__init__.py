"""The `order` check."""
