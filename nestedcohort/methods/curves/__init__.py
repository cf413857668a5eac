"""Curves of survival and of risk."""
