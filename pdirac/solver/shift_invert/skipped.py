"""Shift-and-invert left out, for trial solves that are stored nowhere. They are proven like any other."""

from pdirac.arrays import Array
from pdirac.solver.shift_invert.request import KrylovRequest


class LowBlockStart:
    """Block iteration starts from the low block's eigenvectors, which is many times quicker."""

    def eigenvectors(self, request: KrylovRequest) -> Array:
        return request.window.guess()

    def close(self) -> None:
        """It holds nothing."""
