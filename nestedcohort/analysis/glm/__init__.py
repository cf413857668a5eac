"""What `glm` adds to a regression: its families, its response and its warnings."""
