"""What `validate` checks and measures."""
