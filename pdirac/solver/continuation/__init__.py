"""Continuation in k by the reduced basis method."""
