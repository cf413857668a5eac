"""Thousands of markers, each added in turn to one model."""

from nestedcohort.models.scan.cohort import scan
from nestedcohort.models.scan.matched import clogit_scan

__all__ = ["clogit_scan", "scan"]
