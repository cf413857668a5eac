"""Many markers, one at a time."""
