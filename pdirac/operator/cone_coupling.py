"""W(x) by its 2 × 2 blocks between cones, in single precision, for solvers that visit one cone at a time.

A cone's part of some states is (…, 2 S), on the grid or in Fourier space.
"""

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.operator.dense_transform import inverse_dft, transforms_densely


class ConeCoupling:
    """For a field W (n, n, S) on a grid of this shape, whose cones are the components (0, 1), (2, 3), …"""

    def __init__(self, field: Array, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._matrices = [inverse_dft(size).astype("c8") for size in shape] if transforms_densely(shape, 8) else []
        self._adjoints = [matrix.conj() for matrix in self._matrices]
        self.cones = len(field) // 2
        blocks = field.reshape(self.cones, 2, self.cones, 2, -1).swapaxes(1, 2)
        # For each cone: the cones that act on it, whether with their components swapped, and by which entries of −W.
        self._terms = [
            [
                (other, step, (-entries).astype("c8"))
                for other, block in enumerate(row)
                for step in (1, -1)
                if (entries := block[[0, 1], [0, 1][::step]]).any()
            ]
            for row in blocks
        ]

    def to_real_space(self, parts: Array) -> Array:
        if self._matrices:
            return self._transformed(parts, self._matrices)
        return fft.ifftn(parts.reshape(-1, *self._shape), self._shape, norm="ortho").reshape(parts.shape)

    def apply_negative(self, cone: int, values: dict[int, Array]) -> Array | None:
        """One cone's Fourier part of −W ψ, from the `values` on the grid of the cones that ψ has. None if it is 0."""
        total = None
        for other, step, entries in self._terms[cone]:
            if other in values:
                term = (entries * values[other].reshape(-1, *entries.shape)[:, ::step]).view("f4")
                total = term if total is None else np.add(total, term, out=total)
        if total is None:
            return None
        parts = total.view("c8").reshape(next(iter(values.values())).shape)
        if self._matrices:
            return self._transformed(parts, self._adjoints)
        transformed = fft.fftn(parts.reshape(-1, *self._shape), self._shape, norm="ortho", overwrite_x=True)
        return transformed.reshape(parts.shape)

    def _transformed(self, parts: Array, matrices: list[Array]) -> Array:
        inner = self._shape[-1]
        values = parts.reshape(-1, inner) @ matrices[-1]
        for matrix in matrices[-2::-1]:
            values = matrix @ values.reshape(-1, len(matrix), inner)
            inner *= len(matrix)
        return values.reshape(parts.shape)
