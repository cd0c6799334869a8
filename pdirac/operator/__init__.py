"""The one operator behind every model: H(k) = Σ_j ½ {γ_j + Γ_j(x), −i ∂_j + k_j} + U(x)."""
