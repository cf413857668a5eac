"""Absolute risk by inverse probability of censoring weights."""
