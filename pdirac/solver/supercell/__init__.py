"""Large supercells: a coarse space of Bloch states, on one rank or many. docs/supercells.md gives the argument."""
