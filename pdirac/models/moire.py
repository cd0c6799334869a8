"""Stacks of Dirac cones, coupled by three plane waves. Odd layers are of one kind, even layers of the other.

    H_ll = γ_l · (−i∇ + k − K_l) + m_l σ_z + V_l,    H_odd,even = [ r V(x)      V(x + v)
                                                                    V(x − v)    r V(x)   ]

with V(x) = w Σ_j exp(i (q_j − q_0) · x), and v = (a_1 + a_2) / 3.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from pdirac.arrays import SIGMA_0, SIGMA_X, SIGMA_Y, SIGMA_Z, Array
from pdirac.geometry.cell import Cell
from pdirac.geometry.grid import Grid, reciprocal
from pdirac.inputs.section import Vector
from pdirac.inputs.shown import Shown
from pdirac.models.model import Channel, CleanModel, ModelSettings, Twist, dirac_channels

CONE = np.array([SIGMA_X, -SIGMA_Y])
_DISPLACEMENT = Shown("displacement", "{L}", ("displacement along x", "displacement along y"))


class MoireSettings(ModelSettings):
    dirac_point = "K"

    displacement: Annotated[Vector, Field(min_length=2, max_length=2), _DISPLACEMENT] = [0.0, 0.0]


def turned(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def three_fold(vector: Array) -> Array:
    """A vector turned by 0, 120 and 240 degrees, as rows."""
    return np.array([turned(2 * np.pi * j / 3) @ vector for j in range(3)])


def moire_cell(transfers: Array) -> Cell:
    """The cell whose momentum transfers q_0, q_1, q_2 are the rows. K is the odd layers' Dirac point."""
    q0, q1, q2 = transfers
    named = {"Gamma": -q0 / 2 - q1, "K": -q0 / 2, "K'": q2 - q0 / 2, "M": (q2 - q0) / 2}
    return Cell(reciprocal(np.array([q1 - q0, q0 - q2])), named)


@dataclass
class Layer:
    """γ (2, 2, 2), the Dirac point, the sublattice mass and the potential."""

    gammas: Array
    dirac_point: Array
    mass: float
    potential: float = 0.0

    def constant(self) -> Array:
        return self.mass * SIGMA_Z + self.potential * SIGMA_0 - np.tensordot(self.dirac_point, self.gammas, 1)


@dataclass
class Stack:
    """`angle` is in degrees, and `displacement` moves the pattern rigidly.

    The other valley is the time reverse, H_−(k) = H_+(−k)*.
    """

    layers: list[Layer]
    transfers: Array
    w_aa: float
    w_ab: float
    angle: float
    displacement: list[float]
    valley: int = 1

    def build(self, grid: Grid) -> CleanModel:
        count, zero = len(self.layers), np.zeros(grid.shape)
        gammas = np.array([block_diag(*(layer.gammas[axis] for layer in self.layers)) for axis in range(2)])
        constant = block_diag(*(layer.constant() for layer in self.layers))
        odd_to_even = (np.eye(count, k=1) + np.eye(count, k=-1)) * (np.arange(count) % 2 == 0)[:, None]
        aa, ab, ba = np.kron(odd_to_even[None], np.array([np.eye(2), np.eye(2, k=1), np.eye(2, k=-1)]))
        if self.valley < 0:
            gammas, constant, aa, ab, ba = -gammas.conj(), constant.conj(), aa.T, ab.T, ba.T
        stacking = moire_cell(self.transfers).lattice.sum(axis=0) / 3
        shifts = np.array([0 * stacking, stacking, -stacking])
        # The coupling field is scaled as V_AB is, unless that vanishes.
        scale = self.w_ab or self.w_aa
        weights = (self.w_aa / scale, self.w_ab / scale) if scale else (1.0, 1.0)

        def coupling_at(displacement: Array) -> Array:
            """V at the three shifts, with the phase exp(i q_j · d) on its j-th wave."""
            waves = self.transfers - self.transfers[0]
            displacement = displacement + np.array(self.displacement)[:, None, None]
            phases = np.tensordot(waves, grid.positions, 1) + np.tensordot(self.transfers, displacement, 1)
            return scale * np.tensordot(np.exp(1j * shifts @ waves.T), np.exp(1j * phases), 1)

        clean = coupling_at(np.zeros_like(grid.positions))
        matrices = np.array([weights[0] * aa, weights[1] * ab, weights[1] * ba])
        coupling = Channel(matrices, shifts, clean[0], 3 * abs(scale), complex_valued=True)
        masses = {"M": zero + max((layer.mass for layer in self.layers), key=abs)}
        channels = {"coupling": coupling} | dirac_channels(gammas, np.kron(np.eye(count), SIGMA_Z), masses, zero)
        twist = Twist(self.angle, lambda displacement: coupling.potential(coupling_at(displacement) - clean))
        return CleanModel(gammas, coupling.potential(clean) + constant[:, :, None, None], channels, twist)
