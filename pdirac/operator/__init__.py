"""The one operator behind every model: H(k) = Σ_j γ_j (−i ∂_j + k_j) + U(x)."""
