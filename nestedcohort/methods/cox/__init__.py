"""Regressions of hazards: Cox's, and Fine and Gray's."""
