"""Absolute risk by censoring weights."""
