"""Reading what users type: the TOML file, formulas and field files."""
