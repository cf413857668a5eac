"""The chances of being sampled, the weights that come from them, and the drawing of samples."""
