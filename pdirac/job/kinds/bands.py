"""Bands: one record for each k-point."""

from collections.abc import Iterator

from pdirac.arrays import Array
from pdirac.core.problem import Resources, Step, record_columns
from pdirac.core.solve import solve
from pdirac.disorder.realisation import Perturbation
from pdirac.job.kinds.kind import Computation
from pdirac.observables.observable import MeshObservable
from pdirac.store.layout import BANDS, RecordKind
from pdirac.study.system import System


class BandRecords(Computation):
    name = BANDS
    summary = {"error_bound": "every eigenvalue within {:.1e}"}

    def declare(self, widest: System) -> RecordKind:
        plan, observables = self.study.kpoints, self.study.observables.chosen()
        columns = record_columns(observables, widest.extent(self.study.solver, plan.mesh))
        by_rows = plan.mesh and any(isinstance(observable, MeshObservable) for observable in observables)
        return RecordKind(self.name, "k-point", plan.count, columns, plan.mesh[-1] if by_rows else 1)

    def steps(
        self, system: System, perturbations: list[Perturbation], indices: Array, resources: Resources
    ) -> Iterator[Step]:
        study = self.study
        problem = system.problem(study.solver, study.observables.chosen(), perturbations)
        return solve(problem, system.kpoints(study.kpoints), resources, indices)
