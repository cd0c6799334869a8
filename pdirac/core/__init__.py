"""A problem as one value, and the function that solves it. No file, scheduler or TOML is known here."""
