"""How the spectra of one realisation are computed, and cut into parts that any rank can take.

It follows from the input alone, so the numbers do not depend on the ranks. Costs are operation counts, in seconds
of a core of today; they only have to be roughly right.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdirac.operator.hamiltonian import Bloch
from pdirac.spectra import exact
from pdirac.spectra.request import Request

EXACT_UNKNOWNS, EXACT_LEVELS = 2048, 120  # up to either, eigenstates are as quick as a few random vectors
VECTORS, VECTORS_FOR_MAPS = 8, 64
PART_SECONDS = 20.0
LEAST_PARTS = 16  # where there is that much to divide; it is also how many samples the conductivity's error gets
CHUNK_UNKNOWNS = 2**20  # of all k-points of a part, whose bases stay in memory


@dataclass(frozen=True)
class Plan:
    """Part `chunk · groups + group` has one of the `chunks` of the k-points, and one of the `groups` of the vectors.

    With no `vectors`, the spectra come from eigenstates. About so many `levels` count at a k-point, which
    costs `seconds`, for each vector if there are any.
    """

    request: Request
    kpoints: int
    chunks: int
    vectors: int
    groups: int
    levels: int
    seconds: float

    @property
    def parts(self) -> int:
        return self.chunks * self.groups

    def members(self, part: int) -> tuple[range, range]:
        """The k-points and the vectors of a part."""
        chunk, group = divmod(part, self.groups)
        return _share(self.kpoints, chunk, self.chunks), _share(self.vectors, group, self.groups)


def _share(count: int, index: int, shares: int) -> range:
    return range(count * index // shares, count * (index + 1) // shares)


def plan_spectra(bloch: Bloch, request: Request, kpoints: int, method: str, vectors: int | None) -> Plan:
    """`bloch` is a typical H(k). `method` is "auto", "exact" or "chebyshev"."""
    size, levels = bloch.hamiltonian.size, len(exact.likely_levels(bloch, request.window(exact.REACH)))
    if method == "exact" or (method == "auto" and (size <= EXACT_UNKNOWNS or levels <= EXACT_LEVELS)):
        seconds = 1e-9 * size**3 if exact.is_dense(size, levels) else 1e-7 * size * levels**1.5
        chunks = max(LEAST_PARTS, math.ceil(kpoints * seconds / PART_SECONDS))
        return Plan(request, kpoints, min(kpoints, chunks), 0, 1, levels, seconds)
    vectors = vectors or (VECTORS_FOR_MAPS if request.ldos.size else VECTORS)
    radius = float(np.ptp(bloch.free_energies)) / 2 + bloch.hamiltonian.strength
    seconds = 1e-7 * size * radius / request.resolution * recursions(request, bloch.hamiltonian.grid.dim)
    groups = min(vectors, max(LEAST_PARTS, math.ceil(vectors * seconds / PART_SECONDS)))
    chunks = max(
        LEAST_PARTS / groups, kpoints * vectors / groups * seconds / PART_SECONDS, kpoints * size / CHUNK_UNKNOWNS
    )
    return Plan(request, kpoints, min(kpoints, math.ceil(chunks)), vectors, groups, levels, seconds)


def recursions(request: Request, dim: int) -> float:
    """The steps that a vector takes, in units of those for the density of states alone."""
    return (math.sqrt(2) if request.ldos.size else 1) + (2 * (1 + dim) if request.frequencies.size else 0)
