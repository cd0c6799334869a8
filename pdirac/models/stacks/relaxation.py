"""The in-plane relaxation of a twisted bilayer, after Nam and Koshino (arXiv:1706.03908).

The layers move by ±u/2, and lie δ = S x + u apart. The periodic u of mean 0 minimises the mean of

    ¼ {(λ + μ) (∇ · u)² + μ [(u_xx − u_yy)² + 4 u_xy²]} + Σ_s c_s Σ_j cos(b_sj · δ)

where the star s has three of graphene's reciprocal vectors, of length b, √3 b or 2b. For the mode G, the first term
is ½ u† D u with D = ½ [(λ + μ) G Gᵀ + μ G²]. The search runs in w = D^½ u, where that term's Hessian is 1.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.geometry.grid import Grid, reciprocal
from pdirac.geometry.series import evaluate_series
from pdirac.models.model import Flow

STARS = np.array([[(1, 0), (0, 1), (1, 1)], [(1, -1), (2, 1), (1, 2)], [(2, 0), (0, 2), (2, 2)]])
SIZES = (15, 27, 45, 75, 125, 189, 275, 405, 625)  # of the grids on which u is sought, whatever the model's grid
NEGLIGIBLE = 1e-11  # a mode of u, relative to the largest
POINTS_PER_WALL = 48  # what that takes, for each length a √(μ / c) along the cell's side: about a domain wall's width
NEWTON_STEPS = 8
CHUNK_POINTS = 4096


class Elasticity(NamedTuple):
    """Lamé's λ and μ of one layer and the c_s, all energies per area, and the lattice constant."""

    lame_lambda: float
    lame_mu: float
    c: tuple[float, ...]
    a: float


@dataclass
class Relaxed:
    """u = Σ_G u_G exp(i G · x) for the modes of `grid`, with the `coefficients` (2, N, N)."""

    grid: Grid
    coefficients: Array

    def at(self, positions: Array) -> Flow:
        """u and ∇u at any points, (2, …)."""
        size, shape = self.grid.shape[0], positions.shape[1:]
        slopes = 1j * self.coefficients[:, None] * self.grid.wavevectors.reshape(2, size, size)
        series = np.concatenate([self.coefficients, slopes.reshape(4, size, size)])
        orders = np.arange(size // 2 + 1)
        # The fields are real, so the modes of negative order along b₂ repeat those of positive order.
        series = (series[..., orders] * np.where(orders, 2, 1)).swapaxes(0, 1).reshape(size, -1)
        phases = self.grid.reciprocal @ positions.reshape(2, -1)
        values = np.empty((6, phases.shape[1]))
        for start in range(0, phases.shape[1], CHUNK_POINTS):
            first, second = phases[:, start : start + CHUNK_POINTS, None]
            partial = (np.exp(1j * first * fft.fftfreq(size, 1 / size)) @ series).reshape(len(first), 6, -1)
            values[:, start : start + CHUNK_POINTS] = np.einsum(
                "pfm,pm->fp", partial, np.exp(1j * second * orders)
            ).real
        return Flow(values[:2].reshape(2, *shape), values[2:].reshape(2, 2, *shape))


class _Energy:
    """The energy as a function of w (flat), summed over the grid, in units that make w of order 1."""

    def __init__(self, grid: Grid, atomic: Array, constants: Elasticity) -> None:
        size, unit = grid.shape[0], max(map(abs, constants.c)) or 1.0
        self.shape = (2, size, size)
        orders = STARS[: len(constants.c)].reshape(-1, 2)
        self.vectors, self.weights = orders @ atomic, np.repeat(constants.c, 3)[:, None, None] / unit
        self.rigid_phases = np.tensordot(orders @ grid.reciprocal, grid.positions, 1)
        waves = grid.wavevectors.reshape(self.shape)[..., : size // 2 + 1]
        lengths = np.hypot(*waves)
        lengths[0, 0] = np.inf
        along = waves[:, None] * waves[None, :] / lengths**2
        across = np.eye(2)[:, :, None, None] - along
        compression, shear = constants.lame_lambda + 2 * constants.lame_mu, constants.lame_mu
        self.softness = (2 * unit) ** 0.5 / lengths * (along / compression**0.5 + across / shear**0.5)  # D^−½

    def softened(self, field: Array) -> Array:
        """D^−½ times a field: u from w."""
        modes = fft.rfft2(field.reshape(self.shape))
        return fft.irfft2((self.softness * modes).sum(axis=1), self.shape[1:])

    def _phases(self, w: Array) -> Array:
        return self.rigid_phases + np.tensordot(self.vectors, self.softened(w), 1)

    def value_and_gradient(self, w: Array) -> tuple[float, Array]:
        phases = self._phases(w)
        force = np.tensordot(self.vectors.T, self.weights * np.sin(phases), 1)
        return w @ w / 2 + (self.weights * np.cos(phases)).sum(), w - self.softened(force).ravel()

    def hessian(self, w: Array) -> LinearOperator:
        curvature = np.einsum("si,sj,sxy->ijxy", self.vectors, self.vectors, self.weights * np.cos(self._phases(w)))

        def times(step: Array) -> Array:
            return step.ravel() - self.softened((curvature * self.softened(step)).sum(axis=1)).ravel()

        return LinearOperator((w.size, w.size), times, dtype=float)


def _minimum(energy: _Energy, start: Array) -> Array | None:
    """Descend into the minimum's basin, and then take Newton steps, which the energy's rounding does not stop."""
    from scipy.optimize import minimize  # slow to import, and needed nowhere else

    w = minimize(
        energy.value_and_gradient, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-10, "maxiter": 200}
    ).x
    for _ in range(NEWTON_STEPS):
        gradient = energy.value_and_gradient(w)[1]
        if np.abs(gradient).max() <= 1e-12 * np.abs(w).max():
            return w
        w = w - cg(energy.hessian(w), gradient, atol=0, maxiter=100)[0]
    return None


@lru_cache(maxsize=8)
def _relax(atomic: tuple[float, ...], mismatch: tuple[float, ...], constants: Elasticity) -> Relaxed | None:
    vectors = np.reshape(atomic, (2, 2))
    lattice = reciprocal(vectors @ np.reshape(mismatch, (2, 2)))
    modes, coefficients = np.zeros((2, 1), dtype=int), np.zeros((2, 1))
    walls = (
        np.linalg.norm(lattice, axis=1).max() / constants.a * math.sqrt(max(np.abs(constants.c)) / constants.lame_mu)
    )
    if POINTS_PER_WALL * walls > SIZES[-1]:
        return None
    # A grid much too coarse would pin the walls to its points.
    for size in (size for size in SIZES if 4 * size >= POINTS_PER_WALL * walls):
        grid = Grid(lattice, (size, size), np.zeros(2))
        energy = _Energy(grid, vectors, constants)
        start = np.array([evaluate_series(grid, modes, part).real for part in coefficients])
        w = _minimum(energy, start.ravel())
        if w is None:
            return None
        shift = fft.fft2(energy.softened(w), norm="forward")
        if np.abs(shift.reshape(2, -1)[:, grid.edge_modes]).max() <= NEGLIGIBLE * np.abs(shift).max():
            return Relaxed(grid, shift)
        modes, coefficients = grid.modes, fft.fft2(w.reshape(energy.shape), norm="forward").reshape(2, -1)
    return None


def relax(corners: Array, mismatch: Array, constants: Elasticity) -> Relaxed:
    """For graphene's Dirac points K_j as rows, and the matrix S."""
    atomic = np.array([corners[1] - corners[0], corners[0] - corners[2]])
    relaxed = _relax(tuple(atomic.ravel()), tuple(mismatch.ravel()), constants)
    if relaxed is None:
        side = np.linalg.norm(reciprocal(atomic @ mismatch), axis=1).max()
        raise InputError(
            f"model.relaxation does not converge on {SIZES[-1]} × {SIZES[-1]} modes: its domain walls are too narrow "
            f"for a moiré cell of {side:.0f} nm; raise theta, lower strain, or check the constants and their units"
        )
    return relaxed
