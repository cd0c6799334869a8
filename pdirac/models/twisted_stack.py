"""`twisted_stack`: two Bernal or rhombohedral blocks with one twisted interface, such as the double bilayer."""

from typing import Annotated

from pdirac.models.stacks.blocks import Block, BlockSettings, stacking_of
from pdirac.models.stacks.twisted import TwistedSettings


class TwistedStack(BlockSettings, TwistedSettings):
    stacking: Annotated[str, stacking_of(2, "AB-BA")]

    def blocks(self, a: float) -> list[Block]:
        return [self.block(letters, self.hbar_v_over_a, a) for letters in self.stacking.split("-")]
