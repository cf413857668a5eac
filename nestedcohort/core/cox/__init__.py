"""The Cox and Fine-Gray regressions, their baseline hazards and their score tests."""
