"""A term's effect within the levels of other variables."""
