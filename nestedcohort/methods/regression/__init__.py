"""What all regressions share: coefficients, their tables, and refits."""
