"""`tbg`: the dimensionless twisted bilayer of Chen, Pinaud and Tahir, on a moiré cell of side 1."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pdirac.geometry.cell import Cell
from pdirac.inputs.section import Real
from pdirac.inputs.shown import Shown
from pdirac.models.model import CleanModel
from pdirac.models.moire import CONE, Layer, MoireSettings, Stack, moire_cell, three_fold
from pdirac.models.sampler import Sampler

HOPPING = 0.041  # t = HOPPING / (2 sin(θ/2))
TRANSFERS = three_fold(np.array([0, -4 * np.pi / 3]))


class Tbg(MoireSettings):
    n: Annotated[Real, Field(ge=0)] | None = None
    t: Real | None = None
    aa_ratio: Annotated[Real, Shown("AA/AB ratio")] = 1.0
    mass: Real = 0.0

    @model_validator(mode="after")
    def _one_coupling(self) -> Self:
        self.one_of("n", "t")
        return self

    def cell(self) -> Cell:
        return moire_cell(TRANSFERS)

    def build(self, sampler: Sampler) -> CleanModel:
        t = (self.t or 0.0) if self.n is None else HOPPING * math.sqrt(1 + 3 * self.n + 3 * self.n**2)
        angle = 2 * math.degrees(math.asin(HOPPING / max(2 * abs(t), HOPPING)))
        layers = [Layer(CONE, sign * TRANSFERS[0] / 2, self.mass) for sign in (-1, 1)]
        return Stack(layers, TRANSFERS, self.aa_ratio * t, t, angle, self.displacement).build(sampler.grid)
