"""A supercell's operator in the few Bloch bands of its mean crystal that lie nearest to an energy.

H = H_0 + D, where H_0 has the primitive cell's period. In b of its bands at each of the m folded k-points,

    P H P = diag(bands) + P D P,

with D applied by FFT. That takes most of the bandwidth, and so of the steps, out of a Chebyshev series.
"""

import math

import numpy as np
from scipy import linalg

from pdirac.arrays import Array
from pdirac.geometry.grid import Grid
from pdirac.operator.folding import coefficients, values
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.spectra.steps import Steps
from pdirac.spectra.stochastic.space import Space, varying_norm, widened

CELL_UNKNOWNS = 800  # at most, for the Bloch states; a finer grid adds only modes in which they vanish
PATCHES = 49  # of neighbouring folded k-points, which share one dense solve
SPARE_BANDS = 8  # of a patch's centre, beyond b, in which the states of its other points are sought


class MeanCrystal:
    """H_0 on the primitive cell, the disorder D = H − H_0, and the place of each Bloch wave in the supercell.

    Mode g of the cell, at the folded point κ, is the supercell's mode n g + κ. `places` (m, cell.size) holds
    hamiltonian.size for those that the grid lacks. At the `outer_modes`, the cell's modes or the grid's end.
    """

    def __init__(self, hamiltonian: Hamiltonian, repeats: tuple[int, ...]) -> None:
        self.hamiltonian, grid, times = hamiltonian, hamiltonian.grid, np.array(repeats)
        cell_grid = Grid(grid.lattice / times[:, None], cell_shape(hamiltonian, repeats), grid.origin)
        self.folds = np.indices(repeats).reshape(grid.dim, -1).T - times // 2
        harmonics = _mode_places(grid, times[:, None] * cell_grid.modes)
        potential, disorder = _split(grid, cell_grid, harmonics, hamiltonian.potential)
        modulation, disordered_modulation = None, None
        if hamiltonian.modulation is not None:
            modulation, disordered_modulation = _split(grid, cell_grid, harmonics, hamiltonian.modulation)
        # Only its varying part is D. A constant that it moves from Γ into its γ's belongs to the crystal.
        self.disorder = Hamiltonian(grid, hamiltonian.gammas, disorder, disordered_modulation)
        self.cell = Hamiltonian(cell_grid, self.disorder.gammas, potential, modulation)
        modes = _mode_places(grid, times[:, None, None] * cell_grid.modes[:, None] + self.folds.T[:, :, None])[:, None]
        offsets = grid.size * np.arange(hamiltonian.components)[:, None]
        self.places = np.where(modes < grid.size, modes + offsets, hamiltonian.size).reshape(len(self.folds), -1)
        self.outer_modes = np.union1d(grid.edge_modes, np.setdiff1d(np.arange(grid.size), modes))
        cuts = np.minimum(times, round(PATCHES ** (1 / grid.dim)))
        patch = np.ravel_multi_index(tuple(((self.folds + times // 2) * cuts // times).T), tuple(cuts))
        self.patches = [np.flatnonzero(patch == number) for number in range(math.prod(cuts))]


class FoldedBands:
    """The Bloch states of the mean crystal at the points that fold onto k, sorted by distance from `energy`."""

    def __init__(self, crystal: MeanCrystal, k: Array, energy: float) -> None:
        self.crystal, self.k, self.energy = crystal, k, energy
        self._points = k + crystal.folds @ crystal.hamiltonian.grid.reciprocal
        self._centres: list[tuple[Array, Array]] = []

    def solve_centres(self) -> Steps[Array]:
        """The cell's whole spectrum at the centre of each patch, (patches, cell.size)."""
        cell = self.crystal.cell
        for members in self.crystal.patches:
            matrix = cell.at(self._points[members].mean(axis=0)).apply(np.eye(cell.size, dtype=complex)).T
            levels, states = linalg.eigh(matrix, overwrite_a=True, check_finite=False)
            order = np.argsort(np.abs(levels - self.energy), kind="stable")
            self._centres.append((levels[order], states.T[order]))
            yield
        return np.array([levels for levels, _ in self._centres])

    def nearest(self, count: int, exact: int) -> Steps[tuple[Array, Array]]:
        """The levels (m, count + 1) and states (m, count, cell.size). The first `exact` need to be accurate."""
        cell, points = self.crystal.cell, self._points
        levels = np.empty((len(points), count + 1))
        states = np.empty((len(points), count, cell.size), np.complex64)
        for members, (central, eigenstates) in zip(self.crystal.patches, self._centres, strict=True):
            basis = _with_derivatives(cell, central - self.energy, eigenstates, count + SPARE_BANDS, exact)
            centre = points[members].mean(axis=0)
            at_centre = basis.conj() @ cell.at(centre).apply(basis).T
            velocities = [basis.conj() @ cell.apply_velocity(axis, basis).T for axis in range(cell.grid.dim)]
            found, mixing = np.linalg.eigh(at_centre + np.tensordot(points[members] - centre, velocities, 1))
            order = np.argsort(np.abs(found - self.energy), axis=1, kind="stable")
            levels[members] = np.take_along_axis(found, order[:, : count + 1], 1)
            states[members] = np.take_along_axis(mixing, order[:, None, :count], 2).swapaxes(1, 2) @ basis
            yield
        return levels, states


def _with_derivatives(cell: Hamiltonian, levels: Array, states: Array, kept: int, exact: int) -> Array:
    """An orthonormal basis for the k-points nearby: the first `kept` states, and ∂ψ/∂k of the first `exact`.

    ∂_j ψ_n = Σ_m ψ_m ⟨m|γ_j|n⟩ / (E_n − E_m). Its parts from above and from below stay apart, since a mixture
    of the two would show as a level in between.
    """
    basis, far = [states[:kept]], np.arange(len(levels)) >= kept
    moved = np.array([cell.apply_velocity(axis, states[:exact]) for axis in range(cell.grid.dim)])
    for side in (far & (levels > 0), far & (levels <= 0)):
        if side.any():
            spacings = np.abs(levels[:exact, None] - levels[side]) + 1e-6 * cell.energy_scale
            derivatives = (moved @ states[side].conj().T / spacings).reshape(-1, side.sum())
            basis.append(np.linalg.qr(derivatives.T)[0].T @ states[side])
    return np.concatenate(basis)


class BlochSpace(Space):
    """The span of `states` (m, b, cell.size), whose energies in the mean crystal are `levels` (m, b)."""

    def __init__(self, crystal: MeanCrystal, k: Array, levels: Array, states: Array) -> None:
        self.hamiltonian, self.size = crystal.hamiltonian, levels.size
        self._disorder, self._k, self._states = crystal.disorder, k, states
        self._levels = levels.ravel()
        self.bounds = widened(levels, varying_norm(crystal.disorder.at(k)))
        absent = crystal.places == self.hamiltonian.size
        states *= ~absent[:, None]
        self._places = np.where(absent, 0, crystal.places)
        # A mode of the grid that no Bloch wave has is read from one place past the end, which holds 0.
        self._sources = np.full(self.hamiltonian.size, absent.size)
        self._sources[crystal.places[~absent]] = np.flatnonzero(~absent)

    def apply(self, vectors: Array) -> Array:
        result = self.restrict(self._disorder.apply_varying(self._k, self.expand(vectors)))
        result += self._levels.astype(vectors.real.dtype) * vectors
        return result

    def restrict(self, states: Array) -> Array:
        waves = states.take(self._places, axis=1)
        np.conjugate(waves, out=waves)
        overlaps = self._states @ waves.transpose(1, 2, 0)
        return np.ascontiguousarray(overlaps.transpose(2, 0, 1)).conj().reshape(len(states), self.size)

    def expand(self, vectors: Array) -> Array:
        folds, bands, unknowns = self._states.shape
        waves = np.empty((len(vectors), folds + 1, unknowns), vectors.dtype)
        waves[:, folds] = 0
        np.matmul(vectors.reshape(-1, folds, bands).swapaxes(0, 1), self._states, out=waves[:, :folds].swapaxes(0, 1))
        return waves.reshape(len(vectors), -1).take(self._sources, axis=1)


def cell_shape(hamiltonian: Hamiltonian, repeats: tuple[int, ...]) -> tuple[int, ...]:
    """The odd numbers of points nearest to the grid's for each cell, within CELL_UNKNOWNS."""
    most = int((CELL_UNKNOWNS / hamiltonian.components) ** (1 / len(repeats)))
    return tuple(
        min(points // times, most - 1 + most % 2) | 1
        for points, times in zip(hamiltonian.grid.shape, repeats, strict=True)
    )


def _mode_places(grid: Grid, modes: Array) -> Array:
    """The flat index of each mode (d, …), or grid.size for one beyond the grid."""
    beyond = (np.moveaxis(np.abs(modes), 0, -1) > np.array(grid.shape) // 2).any(axis=-1)
    return np.where(beyond, grid.size, np.ravel_multi_index(tuple(modes), grid.shape, mode="wrap"))


def _split(grid: Grid, cell_grid: Grid, harmonics: Array, field: Array) -> tuple[Array, Array]:
    """A field (…, grid.size) as its `harmonics` on the cell's grid, and all the rest on the supercell's."""
    series, present = coefficients(grid, field), harmonics < grid.size
    periodic = np.zeros((*field.shape[:-1], cell_grid.size), complex)
    periodic[..., present] = series[..., harmonics[present]]
    series[..., harmonics[present]] = 0
    rest = values(grid, series)
    rest[np.abs(rest).max(axis=-1) < 1e-11 * np.abs(field).max()] = 0  # only rounding, and zeros cost nothing
    return values(cell_grid, periodic), rest
