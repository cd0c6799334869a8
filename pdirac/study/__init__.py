"""A checked input: the models of its sweep, their realisations and its k-points."""
