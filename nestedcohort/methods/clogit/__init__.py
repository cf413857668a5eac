"""Conditional logistic regression on matched sets."""
