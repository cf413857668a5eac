"""The example data: cohorts to load, and cohorts to simulate."""

from nestedcohort.datasets.bundled import load_mgus2, load_nwtco, load_pbcseq
from nestedcohort.datasets.zinc import load_zinc

__all__ = ["load_mgus2", "load_nwtco", "load_pbcseq", "load_zinc"]
