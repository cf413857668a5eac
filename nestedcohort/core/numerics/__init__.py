"""What every estimator computes with: arrays, risk sets, linear algebra and Newton's method."""
