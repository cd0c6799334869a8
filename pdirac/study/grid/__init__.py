"""How far a grid's bands lie from the continuum's, and which grid is fine enough."""
