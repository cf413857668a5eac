"""A numeric term's effect by group, as a trend and along a spline."""
