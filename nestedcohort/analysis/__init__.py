"""What the public analyses share: the steps from formulas and a design to estimates."""
