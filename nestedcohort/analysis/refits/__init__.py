"""A regression fitted again: with other terms, by dose, or within subgroups."""
