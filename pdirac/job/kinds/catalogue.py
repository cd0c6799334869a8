"""The kinds of record, in the order in which a job computes them."""

from pdirac.job.kinds.bands import BandRecords
from pdirac.job.kinds.extrema import ExtremaRecords
from pdirac.job.kinds.kind import Computation
from pdirac.job.kinds.spectra import SpectralFunction, SpectraParts
from pdirac.study.study import Study

COMPUTATIONS: list[type[Computation]] = [BandRecords, ExtremaRecords, SpectraParts, SpectralFunction]


def computations(study: Study) -> list[Computation]:
    return [computation for kind in COMPUTATIONS if (computation := kind(study)).is_wanted()]
