"""Reading users' files, and the example data sets."""

from nestedcohort.io.datasets import load_mgus2, load_nwtco
from nestedcohort.io.reading import read_data
from nestedcohort.io.zinc import load_zinc

__all__ = ["load_mgus2", "load_nwtco", "load_zinc", "read_data"]
