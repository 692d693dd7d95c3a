"""Strategies, oracles and settings that several test modules share."""
