"""`bistritzer_macdonald`: alternating twisted stacks of graphene, in degrees, meV and nm.

Layer l is deformed by F = (1 ± ε/2) R(±θ/2), with + for the odd layers. Its Dirac points move to
F⁻ᵀ K, and its cone is ħv (σ_x, −σ_y) · Fᵀ (k − F⁻ᵀ K − A), with the gauge field A of its strain.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pdirac.arrays import Array
from pdirac.geometry.cell import Cell, is_degenerate
from pdirac.inputs.section import Positive, Real, Vector, Whole, to_whole
from pdirac.inputs.shown import Shown
from pdirac.models.model import CleanModel
from pdirac.models.moire import CONE, Layer, MoireSettings, Stack, moire_cell, three_fold, turned
from pdirac.models.sampler import Sampler

LATTICE_CONSTANT = 0.246  # nm
POISSON_RATIO = 0.16
HOPPING_DECAY = 3.14


def _fraction(strain: float) -> float:
    if abs(strain) > 0.05:
        raise ValueError("is beyond ±0.05; give a fraction, such as 0.003 for 0.3%")
    return strain


class BistritzerMacDonald(MoireSettings):
    energy_unit = "meV"
    length_unit = "nm"

    theta: Annotated[Real, Field(ge=0.01, le=30), Shown("θ", "°")] = 1.05
    w_aa: Annotated[Real, Shown("AA coupling", "{E}")] = 79.7
    w_ab: Annotated[Real, Shown("AB coupling", "{E}")] = 97.5
    hbar_v_over_a: Annotated[Positive, Shown("ħv/a", "{E}")] = 2135.4
    mass: Annotated[Vector, Shown("mass", "{E}", "mass of layer #")] = [0.0]
    bias: Annotated[Real, Shown("bias", "{E}")] = 0.0
    rotate_pauli: bool = True
    valley: Annotated[Literal[1, -1], BeforeValidator(to_whole)] = 1
    layers: Annotated[Whole, Field(ge=2, le=5)] = 2
    strain: Annotated[Real, AfterValidator(_fraction)] = 0.0
    strain_angle: Annotated[Real, Shown("strain direction", "°")] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.mass) not in (1, self.layers):
            raise ValueError(f"has mass = {self.mass}; give one number, or one for each of the {self.layers} layers")
        if is_degenerate(self._transfers()[1:]):
            raise ValueError(f"has strain = {self.strain}, which collapses the moiré cell at this angle; change it")
        return self

    def _strain(self, sign: int) -> Array:
        axes = turned(np.radians(self.strain_angle))
        return sign * self.strain / 2 * axes @ np.diag([1, -POISSON_RATIO]) @ axes.T

    def _deformation(self, sign: int) -> Array:
        return (np.eye(2) + self._strain(sign)) @ turned(sign * np.radians(self.theta) / 2)

    def _transfers(self) -> Array:
        corners = three_fold(np.array([4 * np.pi / (3 * LATTICE_CONSTANT), 0]))
        return corners @ (np.linalg.inv(self._deformation(-1)) - np.linalg.inv(self._deformation(1)))

    def cell(self) -> Cell:
        return moire_cell(self._transfers())

    def build(self, sampler: Sampler) -> CleanModel:
        transfers, layers = self._transfers(), []
        masses = np.broadcast_to(self.mass, self.layers)
        for number, potential in enumerate(self.bias * np.linspace(0.5, -0.5, self.layers)):
            sign = (-1) ** number
            (xx, xy), (_, yy) = self._strain(sign)
            gauge = 3**0.5 * HOPPING_DECAY / (2 * LATTICE_CONSTANT) * np.array([xx - yy, -2 * xy])
            frame = self._deformation(sign) if self.rotate_pauli else np.eye(2)
            gammas = self.hbar_v_over_a * LATTICE_CONSTANT * np.tensordot(frame, CONE, 1)
            layers.append(Layer(gammas, gauge - sign * transfers[0] / 2, masses[number], potential))
        stack = Stack(layers, transfers, self.w_aa, self.w_ab, self.theta, self.displacement, self.valley)
        return stack.build(sampler.grid)
