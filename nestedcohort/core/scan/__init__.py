"""Many markers, each added in turn to one Cox model."""
