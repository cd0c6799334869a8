"""The parts of one realisation's spectra, and its spectral function, as records."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from pdirac.arrays import Array
from pdirac.core.problem import Record, Resources, Step
from pdirac.disorder.draws import Draws
from pdirac.errors import InputError, SolveError
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.spectra import exact
from pdirac.spectra.columns import PARTS, SPECTRAL_FUNCTION, part_columns
from pdirac.spectra.kernels import Kubo
from pdirac.spectra.plan import Plan
from pdirac.spectra.steps import Steps
from pdirac.spectra.stochastic import estimates
from pdirac.spectra.stochastic.mean_crystal import MeanCrystal
from pdirac.spectra.stochastic.space import Space, random_states
from pdirac.spectra.stochastic.truncation import quickest_space
from pdirac.spectra.sums import Sums, add

UNKNOWNS_AT_ONCE = 2**15  # of the vectors that share a recursion; more would leave the cache


class SpectraSolver:
    """`hamiltonian` spans `repeats` cells. `draws` gives its random vectors."""

    def __init__(
        self, hamiltonian: Hamiltonian, repeats: tuple[int, ...], plan: Plan, draws: Draws, resources: Resources
    ) -> None:
        self.hamiltonian, self.repeats, self.plan, self.request = hamiltonian, repeats, plan, plan.request
        self.draws, self._memory, self._activity = draws, resources.memory, resources.activity
        self._kubo = Kubo(plan.request) if plan.request.frequencies.size else None
        self._spaces: dict[int, Space] = {}

    def parts(self, points: Array, indices: Array) -> Iterator[Step]:
        """The parts at `indices` of the mean over the k-points `points`."""
        return _each(indices, lambda part: self._part(points, part))

    def spectral_function(self, points: Array, indices: Array) -> Iterator[Step]:
        """At those of the `points` of the primitive zone that `indices` names."""
        return _each(indices, lambda index: self._spectral_function(points[index]))

    def space(self, k: Array) -> Steps[Space]:
        """Where the recursions at k run."""
        whole, request = Space(self.hamiltonian, k), self.request
        if self._crystal is None:
            return whole
        window, tolerance = request.window(estimates.REACH), request.truncation * request.resolution
        return (yield from quickest_space(whole, self._crystal, window, tolerance))

    @cached_property
    def _crystal(self) -> MeanCrystal | None:
        with suppress(InputError):  # a velocity may keep its cone although its periodic part, or the rest, does not
            return MeanCrystal(self.hamiltonian, self.repeats) if self.request.truncation else None
        return None

    def _part(self, points: Array, part: int) -> Steps[Record]:
        plan, (kpoints, vectors) = self.plan, self.plan.members(part)
        sums = yield from (self._from_vectors(points, kpoints, vectors) if vectors else self._exact(points[kpoints]))
        samples = max(plan.vectors, 1)
        scale = 1 / (self.hamiltonian.grid.volume * plan.kpoints * samples)
        scales = {"dos_variance": scale**2, "density": 1 / samples}
        values = {name: sums[name] * scales.get(name, scale) for name in sums}
        values |= {"group": np.array(part % plan.groups), "vectors": np.array(len(vectors))}
        columns = part_columns(plan, self.hamiltonian.grid, self.hamiltonian.components)
        record = {name: np.zeros(column.shape, column.dtype) for name, column in columns.items()}
        for name, entry in record.items():
            entry[...] = values.get(name.removeprefix(f"{PARTS}/"), 0)  # a sum is absent where no level is near
        return dict(record)

    def _exact(self, points: Array) -> Steps[Sums]:
        hamiltonian, request, sums = self.hamiltonian, self.request, Sums()
        with_states = bool(request.ldos.size or self._kubo)
        for levels in exact.eigenstates(hamiltonian, self.repeats, points, request, with_states, self._memory):
            if levels is not None:
                add(sums, exact.level_sums(hamiltonian, request, self._kubo, levels))
            yield
        return sums

    def _from_vectors(self, points: Array, kpoints: range, vectors: range) -> Steps[Sums]:
        size, sums = self.hamiltonian.size, Sums()
        at_once = max(1, UNKNOWNS_AT_ONCE // size)
        self._spaces = {index: space for index, space in self._spaces.items() if index in kpoints}
        for index in kpoints:
            if index not in self._spaces:
                self._spaces[index] = yield from self.space(points[index])
            for start in range(0, len(vectors), at_once):
                self._activity(f"random vector {vectors[start] + 1} of {self.plan.vectors}, at k-point {index}")
                states = random_states(self.draws, [f"{index}/{one}" for one in vectors[start:][:at_once]], size)
                add(sums, (yield from estimates.vector_sums(self._spaces[index], self.request, self._kubo, states)))
                yield
        return sums

    def _spectral_function(self, k: Array) -> Steps[Record]:
        hamiltonian, request = self.hamiltonian, self.request
        if self.plan.vectors:
            values = yield from estimates.spectral_function((yield from self.space(k)), request)
        else:
            for levels in exact.eigenstates(hamiltonian, self.repeats, k[None], request, True, self._memory):
                if levels is not None:
                    values = exact.spectral_function(hamiltonian, request, levels)
                yield
        return {SPECTRAL_FUNCTION: values}


def _each(indices: Array, compute: Callable[[int], Steps[Record]]) -> Iterator[Step]:
    for index in indices.tolist():
        outcome: Record | SolveError
        try:
            outcome = yield from compute(index)
        except SolveError as error:
            outcome = error
        yield index, outcome
