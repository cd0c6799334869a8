"""The eigenvalues of a case, from a plane-wave matrix that shares no code with pdirac.

LAPACK's rounding is as large as the bounds under test, so its values are refined in extended precision.
"""

import numpy as np

EXTENDED = np.longdouble
TWO_PI = 8 * np.arctan(EXTENDED(1))
CLUSTER = 1e-7  # of ‖H‖: closer eigenvalues are refined together


class Dense:
    """⟨G|H|G′⟩ = v̂(G − G′) · (k + (G + G′)/2) + Û(G − G′), with v = γ + Γ(x)."""

    def __init__(self, case):
        shape, dim, n = np.array(case.grid.shape), len(case.gammas), case.gammas.shape[1]
        sites = np.indices(shape).reshape(dim, -1).T
        inverse = np.linalg.inv(case.grid.lattice).astype(EXTENDED)
        inverse += inverse @ (np.eye(dim) - case.grid.lattice @ inverse)
        wavevectors = TWO_PI * inverse @ (sites - shape // 2).T
        transform = np.exp(-1j * TWO_PI * ((sites / shape.astype(EXTENDED)) @ sites.T % 1)) / len(sites)
        difference = np.ravel_multi_index(tuple((sites[:, None] - sites).transpose(2, 0, 1)), shape, mode="wrap")

        def multiplication(field):
            return (field.reshape(n, n, -1) @ transform)[:, :, difference].swapaxes(1, 2).reshape(n * len(sites), -1)

        self._velocities = [np.kron(gamma, np.eye(len(sites), dtype=EXTENDED)) for gamma in case.gammas]
        if case.modulation is not None:
            self._velocities = [v + multiplication(f) for v, f in zip(self._velocities, case.modulation, strict=True)]
        self._at_origin = multiplication(case.potential)
        for velocity, component in zip(self._velocities, np.tile(wavevectors, n), strict=True):
            self._at_origin += velocity * ((component[:, None] + component) / 2)

    def matrix(self, k):
        return self._at_origin + sum(part * velocity for part, velocity in zip(k, self._velocities, strict=True))

    def velocities(self, k, places):
        """⟨ψ|∂H/∂k_j|ψ⟩ of the states at these places, (places, d)."""
        states = np.linalg.eigh(self.matrix(k).astype(complex))[1][:, places]
        return np.einsum("ai,jai->ij", states.conj(), np.array(self._velocities, dtype=complex) @ states).real

    def eigenvalues(self, k, refined=()):
        """All of them, ascending. Those at the places `refined` are exact far below double precision."""
        matrix = self.matrix(k)
        if not len(refined):
            return np.linalg.eigvalsh(matrix.astype(complex))
        values, vectors = np.linalg.eigh(matrix.astype(complex))
        cluster = np.cumsum(np.diff(values, prepend=-np.inf) > CLUSTER * np.abs(values).max())
        exact = values.astype(EXTENDED)
        for number in np.unique(cluster[refined]):
            members = cluster == number
            states, centre = vectors[:, members], exact[members][0]
            shifted = states.conj().T @ (matrix @ states - centre * states.astype(matrix.dtype))
            exact[members] = centre + np.linalg.eigvalsh(shifted.astype(complex)).astype(EXTENDED)
        return exact
