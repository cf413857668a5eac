"""Reading users' files."""

from nestedcohort.io.limits import cells_beyond_limit
from nestedcohort.io.reading import read_data

__all__ = ["cells_beyond_limit", "read_data"]
