"""Models: each turns its table of the input into a cell, γ matrices and a field U(x)."""
