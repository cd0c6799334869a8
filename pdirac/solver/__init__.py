"""Eigenvalues of H(k) with a proven band index and error bound. No model is known here."""
