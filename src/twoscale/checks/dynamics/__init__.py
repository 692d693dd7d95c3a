"""What the checks of invariant sets, equilibria and thresholds share."""
