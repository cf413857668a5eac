"""Hazard regressions: their fits, their tests and their predictions."""
