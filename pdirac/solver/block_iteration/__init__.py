"""The warm solve: preconditioned iteration on a block of states."""
