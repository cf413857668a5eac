"""Standardized survival and attributable risk."""
