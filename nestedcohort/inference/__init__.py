"""Estimates and their uncertainty: intervals, tests, the bootstrap and Rubin's rules."""
