"""Data as a differentiable function of the cells."""
