"""The public functions. Each goes from formulas to a design, a core estimate and a result."""
