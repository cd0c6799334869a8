"""The proof of band indices and error bounds. docs/method.md gives the argument."""
