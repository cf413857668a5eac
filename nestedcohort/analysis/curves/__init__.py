"""Curves by group, and curves that are standardized to a population."""
