"""The result file. docs/result-file.md describes its format and why a kill cannot damage it."""
