"""The figures that results draw."""
