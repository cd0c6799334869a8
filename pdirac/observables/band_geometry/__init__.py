"""Band geometry and topology."""
