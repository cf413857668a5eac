"""Means, proportions and rates."""
