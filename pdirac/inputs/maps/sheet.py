"""The numbers of a file, with what its headings say about them."""

from dataclasses import dataclass, replace

import numpy as np

from pdirac.arrays import Array


@dataclass(frozen=True, eq=False)
class Sheet:
    """`names` head the columns, and `labelled` rows had a name too.

    `across` and `down` are the coordinates that stood in the first row and in the first column, if any.
    """

    values: Array
    names: tuple[str, ...] = ()
    across: Array | None = None
    down: Array | None = None
    labelled: bool = False

    def without_header(self) -> "Sheet":
        down = None if self.down is None else self.down[1:]
        return replace(self, values=self.values[1:], across=self.values[0], down=down)

    def without_row_labels(self) -> "Sheet":
        across = None if self.across is None else self.across[1:]
        return Sheet(self.values[:, 1:], self.names[1:], across, self.values[:, 0])

    def transposed(self) -> "Sheet":
        return Sheet(self.values.T, (), self.down, self.across)


def is_ramp(values: Array) -> bool:
    """Whether they rise or fall in equal steps, as coordinates do, even rounded ones."""
    if len(values) < 2 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    even = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - even).max() < 0.05 * abs(even[1] - even[0]))
