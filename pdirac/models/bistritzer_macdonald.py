"""`bistritzer_macdonald`: single layers of graphene with alternating twist, in degrees, meV and nm."""

from typing import Annotated

from pydantic import Field

from pdirac.inputs.section import Whole
from pdirac.models.stacks.blocks import Block
from pdirac.models.stacks.twisted import TwistedSettings


class BistritzerMacDonald(TwistedSettings):
    layers: Annotated[Whole, Field(ge=2, le=5)] = 2

    @property
    def layer_count(self) -> int:
        return self.layers

    def blocks(self, a: float) -> list[Block]:
        return [Block.monolayer(self.hbar_v_over_a * a)] * self.layers
