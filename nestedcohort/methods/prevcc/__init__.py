"""Case-control studies with prevalent cases."""
