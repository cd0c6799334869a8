"""The Sternheimer equation by Gauss-Seidel over the cones, in single precision. With the known states X,

    (H − E_s) δ_s + X α_s = b_s,    x_s = δ_s + X α_s / (Θ − E_s)

A visit to a cone takes in what W and X have sent it, and solves its high modes with the free resolvent:

    r_c = −Σ_c′ W_cc′ δ_c′ − X_c α,    δ_c = (F − E)⁻¹ r_c

That leaves no residual there but what is sent next, so F is never applied. Where W couples one layer to another, a
visit gains the digits of a whole step of Jacobi's method for half of its transforms.

Each visit also solves the low modes of all cones, with the window, and α takes what lies along X there.
There are s states at each of b k-points. One cone's part of them is (b, s, 2 S), and their low modes are (b, s, L).
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from pdirac.arrays import Array
from pdirac.solver.block_iteration.equation import Equation
from pdirac.solver.block_iteration.rayleigh_ritz import add_to, norms, overlaps, plus_product
from pdirac.solver.coarse.window import Window

MOST_SWEEPS = 12
USUAL_RATE = 0.3  # by which a visit shrinks the residual
SLOW_RATE, DIVERGING = 0.7, 2.0  # the factors of a sweep at which a state gives up, and at which all do
FINISHED = 0.25  # of the states: once as many have met their goals, the others go on alone
RESONANT = 1e-4  # of the square of the energy scale: a high mode with a smaller det(F − E) is left unsolved
FAINT = 1e-4  # a combination of the known states with less weight on the low modes takes no part in α


@dataclass
class _Unfinished:
    """The states that are still being solved. Each array is (b, s, …), and from `solution` on, that for each cone.

    A low increment is `pending` until its cone's visit, and `sent` after it; the `low_residuals` count it from the
    start. Each cone has `received` a part of α, and `met` a residual at its last visit.
    """

    rows: Array
    goals: Array
    low_diagonal: Array
    low_inverse: Array
    low_residuals: Array
    pending: Array
    sent: Array
    alpha: Array
    solution: Array
    received: Array
    met: Array
    met_before: Array
    diagonals: Array
    crossings: Array

    def only(self, kept: Array) -> "_Unfinished":
        return _Unfinished(*(getattr(self, field.name).compress(kept, axis=-2) for field in fields(self)))


class ConeSweeps:
    """For equations in single precision that share a `Window`, and have equally many states."""

    def __init__(self, equations: list[Equation]) -> None:
        window, hamiltonian = equations[0].known.window, equations[0].known.bloch.hamiltonian
        assert isinstance(window, Window)
        assert hamiltonian.cone_coupling is not None
        self._equations, self._window, self._coupling = equations, window, hamiltonian.cone_coupling
        self._low = low = window.low.by_cones
        states = [each.known.states for each in equations]
        self._known_parts = [
            known.reshape(len(known), self._coupling.cones, -1).swapaxes(0, 1).copy() for known in states
        ]
        self._on_known = [overlaps(each.known.states, each.sources).T * each.poles.T for each in equations]
        self._known_low = _stacked([known.take(low.unknowns, axis=1) for known in states])
        adjoint = self._known_low.conj().swapaxes(1, 2)
        faint = np.float32(FAINT) * np.eye(adjoint.shape[2], dtype="c8")
        self._dual = adjoint @ np.linalg.inv(self._known_low @ adjoint + faint)
        offsets = np.array([each.known.bloch.k for each in equations]) - window.bloch.k
        self._low_diagonal, self._low_crossing = (offsets @ low.velocities)[:, :, None].astype("c8")

    def solve(self) -> Iterator[tuple[Array, Array]]:
        """For each equation, x and its expected residuals."""
        cones, sources = self._coupling.cones, np.array([each.sources for each in self._equations])
        work, parts = self._start(sources), sources.reshape(*sources.shape[:2], cones, -1)
        solution, alpha, expected = np.empty_like(parts), np.empty_like(work.alpha), np.empty(sources.shape[:2])
        on_grid: dict[int, Array] = {}
        for visit in range(MOST_SWEEPS * cones):
            cone = visit % cones
            increment = self._visit(work, cone, on_grid, parts[:, :, cone] if visit < cones else None)
            if visit + 1 >= cones:
                going, expected[:, work.rows[:, 0]] = _progress(work, cone)
                if visit + 1 == MOST_SWEEPS * cones or not going.any():
                    break
                if np.count_nonzero(going) <= (1 - FINISHED) * len(going):
                    self._collect(work, solution, alpha)
                    work, increment = work.only(going), increment[:, going]
                    on_grid = {other: values[:, going] for other, values in on_grid.items()}
            on_grid[cone] = self._coupling.to_real_space(increment)
        self._collect(work, solution, alpha)
        return map(_completed, self._equations, self._on_known, solution.reshape(sources.shape), alpha, expected)

    def _start(self, sources: Array) -> _Unfinished:
        equations, low, cones = self._equations, self._low, self._coupling.cones
        energies, (points, count, size) = np.array([each.energies for each in equations]), sources.shape
        alpha = np.zeros((points, count, self._dual.shape[2]), "c8")
        # The known states bring their own residuals into x, and no sweep gets below that.
        floors = [
            np.linalg.norm(along * each.known.residuals, axis=1)
            for each, along in zip(equations, self._on_known, strict=True)
        ]
        on_low = sources.take(low.unknowns, axis=2)
        diagonals, crossings = _free_resolvents(equations, low.masks, energies)
        return _Unfinished(
            rows=np.arange(count)[:, None],
            goals=np.maximum([each.goals for each in equations], floors)[:, :, None],
            low_diagonal=(energies - self._window.low.centre).astype("f4")[:, :, None] - self._low_diagonal,
            low_inverse=self._window.low_inverse(energies),
            low_residuals=on_low,
            pending=np.zeros_like(on_low),
            sent=np.zeros_like(on_low),
            alpha=alpha,
            solution=np.zeros((cones, points, count, size // cones), "c8"),
            received=np.zeros((cones, *alpha.shape), "c8"),
            met=np.zeros((cones, points, count, 1)),
            met_before=np.full((cones, points, count, 1), np.inf),
            diagonals=diagonals,
            crossings=crossings,
        )

    def _visit(self, work: _Unfinished, cone: int, on_grid: dict[int, Array], sources: Array | None) -> Array:
        """Adds to the cone's δ, and returns the increment."""
        own, places = self._low.parts[cone], self._low.places[cone]
        residuals = self._coupling.apply_negative(cone, on_grid)
        if residuals is None:
            residuals = np.zeros_like(work.solution[cone])
        else:
            work.low_residuals[..., own] += residuals.take(places, axis=2) + _times(
                work.sent, self._low.couplings[cone]
            )
        if sources is not None:
            add_to(residuals, sources)
        met_low = self._solve_low(work)
        for rows, owed, known in zip(residuals, work.received[cone] - work.alpha, self._known_parts, strict=True):
            plus_product(rows, owed[:, : known.shape[1]], known[cone])
        work.received[cone] = work.alpha
        residuals[..., places] = 0
        work.met[cone, ..., 0] = norms(residuals) ** 2 + met_low**2

        pairs = (-1, 2, residuals.shape[2] // 2)
        increment = (work.crossings[cone].reshape(pairs) * residuals.reshape(pairs)[:, ::-1]).reshape(residuals.shape)
        np.multiply(residuals.view("f4"), work.diagonals[cone], out=residuals.view("f4"))
        add_to(increment, residuals)
        increment[..., places] = work.sent[..., own] = work.pending[..., own]
        work.pending[..., own] = 0
        add_to(work.solution[cone], increment)
        return increment

    def _solve_low(self, work: _Unfinished) -> Array:
        """Returns the norms of the residuals that it met, but for their part along X."""
        low = self._low
        outside = work.low_residuals - work.low_residuals @ self._dual @ self._known_low
        step = _times(_times(outside, low.conjugates) * work.low_inverse, low.vectors.T)
        step -= step @ self._dual @ self._known_low
        work.pending += step
        work.low_residuals += work.low_diagonal * step - self._low_crossing * step.take(low.partners, axis=2)
        work.low_residuals -= _times(step, low.matrix.T)
        work.alpha = work.low_residuals @ self._dual
        return norms(outside)

    def _collect(self, work: _Unfinished, solution: Array, alpha: Array) -> None:
        solution[:, work.rows[:, 0]] = work.solution.transpose(1, 2, 0, 3)
        solution.reshape(*solution.shape[:2], -1)[:, work.rows, self._low.unknowns] += work.pending
        alpha[:, work.rows[:, 0]] = work.alpha


def _progress(work: _Unfinished, cone: int) -> tuple[Array, Array]:
    """Whether each state (s,) is to go on, and its residuals (b, s). They are predicted, which saves a transform."""
    met = np.sqrt(work.met.sum(axis=0))
    rate = np.maximum(met / work.met_before[cone], USUAL_RATE ** min(len(work.met), 2))
    work.met_before[cone], left = met + 1e-30, rate * met
    unfinished = left > work.goals
    going = (unfinished & (rate < SLOW_RATE)).any(axis=(0, 2))
    return going & ~(unfinished & ~(rate < DIVERGING))[:, going].any(), left[:, :, 0]


def _completed(equation: Equation, on_known: Array, delta: Array, alpha: Array, left: Array) -> tuple[Array, Array]:
    """x = δ + X γ, and its expected residuals. With the known states' residuals R, and those `left` by the sweeps as r,

        γ = (α + X†r) / (Θ − E) = (X†b − R†δ) / (Θ − E) − X†δ

    A narrow gap magnifies the term that is left out, so each state takes the form in which that is the smaller.
    """
    known, poles = equation.known, equation.poles.T
    by_overlaps = (poles == 0) | (known.residuals * norms(delta)[:, None] < left[:, None])
    from_overlaps, from_alpha = on_known - overlaps(known.states, delta).T, alpha[:, : len(known.states)] * poles
    gamma = np.where(by_overlaps, from_overlaps, from_alpha)
    return plus_product(delta, gamma, known.states), np.hypot(left, np.linalg.norm(gamma * known.residuals, axis=1))


def _stacked(blocks: list[Array]) -> Array:
    """Those with fewer rows get rows of zeros."""
    stacked = np.zeros((len(blocks), max(map(len, blocks)), blocks[0].shape[1]), blocks[0].dtype)
    for target, block in zip(stacked, blocks, strict=True):
        target[: len(block)] = block
    return stacked


def _times(rows: Array, matrix: Array) -> Array:
    """For rows (b, s, L), as one product."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:2], -1)


def _free_resolvents(equations: list[Equation], masks: Array, energies: Array) -> tuple[Array, Array]:
    """(F − E)⁻¹ on the high modes: its diagonal for rows of real numbers (cones, b, s, 4 S), and the rest (…, 2 S)."""
    frees, scale = [each.known.bloch.free for each in equations], equations[0].known.bloch.hamiltonian.energy_scale
    components, centre = np.arange(len(frees[0])).reshape(-1, 2), energies[0, 0]
    swapped, shape = components[:, ::-1], (len(masks), *energies.shape, -1)
    # Single precision has neither the digits for a large offset, nor the range for a square in any units.
    shifts = ((energies - centre) / scale).astype("f4")[:, :, None, None]
    others = ((np.stack([free.real[swapped, swapped] for free in frees], axis=1) - centre) / scale).astype("f4")
    rest = np.stack([free[components, swapped] for free in frees], axis=1).astype("c8").view("f4") / np.float32(-scale)
    squares = rest[:, :, 0, ::2] ** 2 + rest[:, :, 0, 1::2] ** 2 + np.where(masks, np.inf, 0).astype("f4")[:, None]
    others = others.repeat(2, axis=3)[:, :, None] - shifts
    determinants = others[..., :1, :] * others[..., 1:, :]
    determinants -= squares.repeat(2, axis=2)[:, :, None, None]
    determinants[np.abs(determinants) < RESONANT] = np.inf
    weights = np.divide(np.float32(1 / scale), determinants, out=determinants)
    others *= weights
    return others.reshape(shape), (rest[:, :, None] * weights).view("c8").reshape(shape)
