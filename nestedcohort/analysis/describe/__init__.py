"""What `describe` and `rates` estimate: ratios of weighted totals, by group."""
