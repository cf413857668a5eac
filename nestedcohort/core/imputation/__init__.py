"""Chained equations, and the predictors that they are given."""
