"""One realisation: the clean model plus a draw of every disorder table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdirac.arrays import Array
from pdirac.disorder.bumps import BumpSettings
from pdirac.disorder.draws import Draws
from pdirac.disorder.gaussian import GaussianField, GaussianSettings
from pdirac.disorder.kind import DisorderSettings, RandomField, Site
from pdirac.errors import InputError, suggest
from pdirac.geometry.cell import Cell
from pdirac.geometry.grid import Grid
from pdirac.inputs.document import matching
from pdirac.models.model import CleanModel

KINDS: dict[str, type[DisorderSettings]] = {"bumps": BumpSettings, "gaussian": GaussianSettings}


@dataclass
class Perturbation:
    site: Site
    layer: int | None
    field: RandomField

    def potential(self, model: CleanModel) -> Array:
        """The change of U, (n, n, *grid). For the angle, ∇ · d = 2 δθ / θ gives the displacement d."""
        channel = self.site.channel
        if channel is None:
            assert model.twist is not None and isinstance(self.field, GaussianField)
            return model.twist.change(2 / model.twist.angle * self.field.flow())
        change = channel.potential(np.array([self.field.values(shift) for shift in channel.shifts]))
        if self.layer is not None:
            others = np.arange(len(change)) // 2 != self.layer - 1
            change[others] = change[:, others] = 0
        return change


def draw_perturbations(
    tables: Mapping[str, DisorderSettings], model: CleanModel, cell: Cell, grid: Grid, seed: int, realisation: int
) -> list[Perturbation]:
    known = [*model.channels, *(["twist"] if model.twist else [])]
    perturbations, twisted = [], False
    for name, table in tables.items():
        field = matching(table.field or name, known)
        if field is None:
            raise InputError(
                f"disorder.{name} perturbs '{table.field or name}', which this model lacks; "
                + suggest(table.field or name, known)
            )
        channel, layers = model.channels.get(field), model.gammas.shape[1] // 2
        if table.layer is not None and (channel is None or channel.complex_valued):
            raise InputError(f"disorder.{name}.layer = {table.layer}: the {field} belongs to no one layer; remove it")
        if table.layer is not None and table.layer > layers:
            raise InputError(f"disorder.{name}.layer = {table.layer} does not exist; give 1 to {layers}")
        if twisted and channel is None:
            raise InputError(f"disorder.{name} is a second table on the twist angle; keep one")
        twisted |= channel is None
        site = Site(name, cell, grid, channel)
        perturbations.append(Perturbation(site, table.layer, table.draw(site, Draws(seed, name, realisation))))
    return perturbations
