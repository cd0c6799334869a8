"""`twisted_stack`: two Bernal or rhombohedral blocks with one twisted interface, such as the double bilayer."""

from typing import Annotated

from pdirac.models.stacks.blocks import Block, Hoppings, stacking_of
from pdirac.models.stacks.twisted import TwistedSettings


class TwistedStack(TwistedSettings, Hoppings):
    stacking: Annotated[str, stacking_of(2, "AB-BA")]

    @property
    def layer_count(self) -> int:
        return len(self.stacking.replace("-", ""))

    def blocks(self, a: float) -> list[Block]:
        return [self.block(letters, self.hbar_v_over_a, a) for letters in self.stacking.split("-")]
