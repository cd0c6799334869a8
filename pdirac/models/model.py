"""What every model provides."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pdirac.arrays import Array
from pdirac.geometry.cell import Cell
from pdirac.inputs.section import Section
from pdirac.inputs.settings import Sizes
from pdirac.models.sampler import Sampler


@dataclass
class Channel:
    """How a scalar field f enters U: as Σ_t matrices[t] f(x + shifts[t]), plus the adjoint if f is complex.

    `clean` is the field without disorder, on the grid. `peak` is its largest modulus.
    """

    matrices: Array
    shifts: Array
    clean: Array
    peak: float
    complex_valued: bool = False

    @classmethod
    def local(cls, matrix: Array, clean: Array) -> "Channel":
        return cls(matrix[None], np.zeros((1, clean.ndim)), clean, float(np.abs(clean).max()))

    def potential(self, values: Array) -> Array:
        """U (n, n, *grid) from the field at each shift, (t, *grid)."""
        potential = np.tensordot(self.matrices, values, axes=(0, 0))
        return potential + potential.conj().swapaxes(0, 1) if self.complex_valued else potential


@dataclass
class Twist:
    """The angle in degrees, and the change of U that a displacement d(x) (2, *grid) of the pattern makes."""

    angle: float
    change: Callable[[Array], Array]


@dataclass
class CleanModel:
    """γ (d, n, n) and U (n, n, *grid). Components run layer by layer, and sublattices A, B within each."""

    gammas: Array
    potential: Array
    channels: dict[str, Channel] = field(default_factory=dict)
    twist: Twist | None = None


class ModelSettings(Section):
    """The [model] table. A new model subclasses this and joins the catalogue."""

    energy_unit: ClassVar[str] = ""
    length_unit: ClassVar[str] = ""
    dirac_point: ClassVar[str] = "Gamma"

    type: str
    supercell: Sizes = [1]

    @abstractmethod
    def cell(self) -> Cell: ...

    @abstractmethod
    def build(self, sampler: Sampler) -> CleanModel: ...


def dirac_channels(gammas: Array, mass: Array | None, clean: dict[str, Array], zero: Array) -> dict[str, Channel]:
    """The fields of H = γ · (−i∇ + A) + mass M + V. Those that `clean` lacks are `zero`."""
    matrices = {"V": np.eye(gammas.shape[1], dtype=complex), "M": mass}
    matrices |= {f"A{axis + 1}": gamma for axis, gamma in enumerate(gammas)}
    return {
        name: Channel.local(matrix, clean.get(name, zero)) for name, matrix in matrices.items() if matrix is not None
    }


def dirac_model(gammas: Array, mass: Array | None, clean: dict[str, Array]) -> CleanModel:
    """H = γ · (−i∇ + A) + mass M + V, from the fields "V", "M", "A1", … on the grid."""
    channels = dirac_channels(gammas, mass, clean, np.zeros_like(next(iter(clean.values()))))
    potential = np.sum([channel.potential(channel.clean[None]) for channel in channels.values()], axis=0)
    return CleanModel(gammas, potential, channels)
