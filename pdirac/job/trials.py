"""A job's trial solves for its grid: shared among its ranks, and given up when it is asked to stop."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pdirac.runtime.team import together
from pdirac.study.grid.survey import Runner


class Interrupted(Exception):
    """Its text is the reason to stop."""


class SharedTrials(Runner):
    """`stop` gives this rank's reason to stop, if it has one."""

    def __init__(self, comm: Any, stop: Callable[[], str | None]) -> None:
        self._comm, self._stop = comm, stop

    def map(self, function: Callable[[Any], float], items: Sequence[Any]) -> list[float]:
        """Collective. The ranks meet after one item each, so all raise Interrupted even if only one was asked."""
        comm, values = self._comm, []
        for first in range(0, len(items), comm.size):
            place = first + comm.rank
            mine = together(comm, partial(_unless_interrupted, function, items[place : place + 1]))
            for theirs, reason in comm.bcast(comm.gather((mine, self._stop()))):
                if reason:
                    raise Interrupted(reason)
                values += theirs
        return values

    def between_steps(self) -> None:
        if reason := self._stop():
            raise Interrupted(reason)


def _unless_interrupted(function: Callable[[Any], float], items: Sequence[Any]) -> list[float]:
    with suppress(Interrupted):
        return [function(item) for item in items]
    return []
