"""The grid of a whole study."""

from collections.abc import Sequence

import numpy as np

from pdirac.study.grid.search import choose_grid
from pdirac.study.grid.survey import Share, Survey, alone
from pdirac.study.study import Study

MOST_POINTS = 64  # of a sweep, that are tried


def survey_of(study: Study, accuracy: float, share: Share = alone, points: Sequence[int] = ()) -> Survey:
    """Of the given sweep `points`, or else of all. A long sweep is spread over, with the ends of each key."""
    sweep = study.sweep
    if not points:
        spread = np.linspace(0, sweep.size - 1, MOST_POINTS).round().astype(int).tolist()
        points = sorted({*spread, *sweep.extremes_through(0), *sweep.extremes_through(sweep.size - 1)})
    systems = [study.system(point) for point in points]
    return Survey([(system, system.kpoints(study.kpoints)) for system in systems], [study.solver], accuracy, share)


def settle_grid(study: Study, share: Share = alone) -> None:
    """Under "auto", search for the grid and use it."""
    if study.grid.auto:
        assert study.grid.accuracy is not None
        study.use_grid(choose_grid(study.first, survey_of(study, study.grid.accuracy, share), study.grid.accuracy))
