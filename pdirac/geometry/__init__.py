"""Lattices, real-space grids and k-points."""
