"""Reading users' files."""

from nestedcohort.io.reading import read_data

__all__ = ["read_data"]
