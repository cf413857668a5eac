"""Survival analysis for studies nested within cohorts."""
