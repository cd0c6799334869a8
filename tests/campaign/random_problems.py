"""Tiny, hard eigenproblems, each made from its seed alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pdirac.arrays import SIGMA_X, SIGMA_Y, SIGMA_Z
from pdirac.geometry.grid import Grid
from pdirac.solver.selection import Selection

PAULI = np.array([SIGMA_X, SIGMA_Y, SIGMA_Z])
SHAPES = {  # by dimension and by the number of components
    1: {2: [(1,), (3,), (9,), (15,), (21,), (25,), (31,)], 4: [(3,), (9,), (11,), (15,)]},
    2: {2: [(1, 1), (3, 3), (5, 3), (5, 5), (5, 5), (7, 5), (11, 1), (3, 9)], 4: [(3, 3), (5, 3), (9, 1)]},
    3: {2: [(3, 3, 3), (3, 3, 3), (5, 3, 1), (1, 7, 3)], 4: [(3, 1, 3), (1, 5, 3)]},
}
SUPERCELLS = {  # grids, with their repeats; some are no multiple of them
    1: [((21,), (3,)), ((25,), (4,)), ((27,), (2,)), ((35,), (5,))],
    2: [((9, 3), (3, 1)), ((7, 5), (2, 2)), ((7, 5), (2, 1)), ((9, 5), (3, 2))],
    3: [((5, 3, 3), (2, 1, 1))],
}


@dataclass
class Case:
    """The arguments of the operator and of its clean twin, and the k-points."""

    grid: Grid
    gammas: np.ndarray
    potential: np.ndarray
    clean_potential: np.ndarray
    modulation: np.ndarray | None
    clean_modulation: np.ndarray | None
    repeats: tuple
    points: np.ndarray
    mesh: tuple
    continuation: bool
    energy: float  # the unit in which the kinetic energies are of order 1


class Draws:
    """Random choices that leave their names in `kinds`."""

    def __init__(self, seed):
        self.random, self.kinds = np.random.default_rng(seed), []

    def kind(self, **weights):
        chances = np.array(list(weights.values())) / sum(weights.values())
        name = list(weights)[self.random.choice(len(weights), p=chances)]
        self.kinds.append(name)
        return name

    def one_of(self, options):
        return options[self.random.integers(len(options))]

    def decades(self, lowest, highest):
        return 10 ** self.random.uniform(lowest, highest)

    def hermitian(self, n):
        raw = self.random.normal(size=(n, n)) + 1j * self.random.normal(size=(n, n))
        return (raw + raw.conj().T) / np.linalg.norm(raw + raw.conj().T, 2)

    def wave(self, shape, repeats):
        """One cosine with the period of a cell."""
        steps = self.random.integers(-1, 2, len(shape))
        steps[self.random.integers(len(shape))] = self.one_of([1, 1, 2])
        phases = np.tensordot(steps * np.array(repeats) / shape, np.indices(shape), 1)
        return np.cos(2 * np.pi * (phases + self.random.random()))

    def smooth(self, n, shape, repeats):
        return sum(np.multiply.outer(self.hermitian(n), self.wave(shape, repeats)) for _ in range(3)) / 2

    def rough(self, n, shape):
        return sum(np.multiply.outer(self.hermitian(n), self.random.normal(size=shape)) for _ in range(3)) / 3


def draw_lattice(draws, dim):
    if dim == 1 or draws.kind(square_cell=1, skewed_cell=2) == "square_cell":
        return 2 * np.pi * np.eye(dim)
    random = draws.random
    shear = np.eye(dim) + np.triu(random.uniform(-1.5, 1.5, (dim, dim)), 1)
    rotation = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    return 2 * np.pi * 2 ** random.uniform(-1, 1, (dim, 1)) * shear @ rotation


def draw_cone(draws, dim):
    kind, gammas = draws.kind(round_cone=4, tilted_cone=2, flat_cone=2, any_gammas=1), PAULI[:dim].copy()
    if kind == "tilted_cone":  # up to the critical tilt, and beyond
        gammas[0] += draws.one_of([draws.random.uniform(0, 1.5), 1 - draws.decades(-6, -1), 1]) * np.eye(2)
    if kind == "flat_cone":
        gammas[-1] *= draws.decades(-6, -0.5) if dim == 1 or draws.random.random() < 0.8 else 0
    return np.array([draws.hermitian(2) for _ in range(dim)]) if kind == "any_gammas" else gammas


def draw_potential(draws, n, shape, repeats):
    kind, strength = draws.kind(free=2, smooth=5, rough=2, scalar=2, massive=1), draws.decades(-2, 0.7)
    everywhere = np.ones(shape)
    if kind == "free":
        return np.zeros((n, n, *shape), dtype=complex)
    if kind == "scalar":
        return np.multiply.outer(np.eye(n, dtype=complex), strength * draws.wave(shape, repeats))
    if kind == "rough" and math.prod(repeats) == 1:
        return strength * draws.rough(n, shape)
    mass = draws.decades(-1, 5) * np.kron(np.eye(n // 2), SIGMA_Z) * (kind == "massive")
    return strength * draws.smooth(n, shape, repeats) + np.multiply.outer(mass, everywhere)


def draw_modulation(draws, gammas, shape, repeats):
    kind, n = draws.kind(constant_gamma=7, velocity_field=1.5, matrix_gamma_field=1.5), gammas.shape[1]
    if kind == "velocity_field":
        wave = draws.wave(shape, repeats)
        return np.multiply.outer(gammas, draws.random.uniform(0, 0.95) * draws.one_of([wave, wave, np.sign(wave)]))
    if kind == "matrix_gamma_field":  # relative to the cone, which some of them lose
        weights, axes = np.linalg.eigh(np.einsum("jab,jbc->ac", gammas, gammas))
        root = (axes * np.abs(weights) ** 0.25) @ axes.conj().T
        rough = math.prod(repeats) == 1 and draws.random.random() < 0.3
        fields = [draws.rough(n, shape) if rough else draws.smooth(n, shape, repeats) for _ in gammas]
        sizes = draws.decades(-2, -0.3) * np.linalg.norm(gammas, axis=(1, 2)) / np.linalg.norm(gammas)
        return np.einsum("j,ab,jbc...,cd->jad...", sizes, root, np.array(fields), root)
    return None


def draw_points(draws, dim):
    """Fractional k-points, their mesh, and whether continuation is used."""
    weights = {"path": 9, "mesh": 6, "far_path": 1.5, "repeated_points": 0.5, "separate_points": 2, "fine_mesh": 0.15}
    kind, random = draws.kind(**weights), draws.random
    if kind in ("mesh", "fine_mesh"):  # the fine ones take more than one reduced basis
        mesh = {"mesh": [(12,), (4, 4), (2, 2, 3)], "fine_mesh": [(100,), (10, 10), (4, 5, 5)]}[kind][dim - 1]
        return np.indices(mesh).reshape(dim, -1).T / mesh, mesh, True
    if kind == "separate_points":
        return np.array([random.integers(0, 2, dim) / 2, random.normal(0, 0.5, dim)]), (), False
    if kind == "repeated_points":
        return random.integers(0, 2, (10, dim)) / 2 + random.normal(0, 1e-9, (10, 1)), (), True
    middle = draws.one_of([random.integers(-1, 2, dim) / 2, random.normal(0, 0.4, dim)])
    middle = middle + (kind == "far_path") * draws.decades(0, 4) * random.normal(size=dim)
    return middle + np.outer(np.linspace(-1, 1, 11), draws.decades(-2, -0.2) * random.normal(size=dim)), (), True


def draw_case(draws):
    random = draws.random
    dim = {"1D": 1, "2D": 2, "3D": 3}[draws.kind(**{"1D": 4, "2D": 5, "3D": 1})]
    layout = draws.kind(one_cone=5, two_cones=2, degenerate_copies=1.5, supercell=1.5)
    n = 4 if layout in ("two_cones", "degenerate_copies") else 2
    primitive = [(shape, (1,) * dim) for shape in SHAPES[dim][n]]
    shape, repeats = draws.one_of(SUPERCELLS[dim] if layout == "supercell" else primitive)
    lattice = draw_lattice(draws, dim) * np.array(repeats)[:, None]
    gammas = draw_cone(draws, dim)
    if layout == "two_cones":
        gammas = np.kron(np.diag([1, draws.one_of([1, -1, random.uniform(0.3, 2)])]), gammas)
    clean = draw_potential(draws, gammas.shape[1], shape, repeats)
    clean_modulation = modulation = draw_modulation(draws, gammas, shape, repeats)
    potential = clean
    if layout == "degenerate_copies":  # exactly, or split by very little
        gammas, split = np.kron(np.eye(2), gammas), draws.one_of([0, draws.decades(-13, -5)])
        clean_modulation = modulation = None if modulation is None else _doubled(modulation, dim)
        clean = potential = _doubled(clean, dim) + split * draws.smooth(4, shape, repeats)
    if layout == "supercell":
        disorder = draws.one_of([draws.rough(n, shape), draws.smooth(n, shape, (1,) * dim)])
        potential = clean + draws.one_of([0, 1, 1, 1, 1]) * draws.decades(-3, 0) * disorder
        if modulation is not None and random.random() < 0.5:
            modulation = modulation * (1 + 0.05 * draws.wave(shape, (1,) * dim))
    offset = 0.0 if draws.kind(centred=5, offset=1) == "centred" else draws.one_of([-1, 1]) * draws.decades(-1, 6)
    offset = np.multiply.outer(offset * np.eye(n), np.ones(shape))

    scaled = draws.kind(unit_scale=1, scaled=2) == "scaled"
    energy, length = (draws.decades(-6, 6), draws.decades(-6, 6)) if scaled else (1.0, 1.0)
    grid = Grid(length * lattice, shape, np.zeros(dim))
    fractions, mesh, continuation = draw_points(draws, dim)
    potentials = [energy * (part + offset) for part in (potential, clean)]
    modulations = [None if part is None else energy * length * part for part in (modulation, clean_modulation)]
    points = fractions @ grid.reciprocal
    return Case(grid, energy * length * gammas, *potentials, *modulations, repeats, points, mesh, continuation, energy)


def _doubled(field, dim):
    """Two uncoupled copies of a field (…, n, n, *shape)."""
    matrices = np.moveaxis(field, (-dim - 2, -dim - 1), (-2, -1))
    return np.moveaxis(np.kron(np.eye(2), matrices), (-2, -1), (-dim - 2, -dim - 1))


def draw_selection(draws, case, spectrum):
    """The wanted bands. `spectrum` holds the eigenvalues at one of the points, to place a target awkwardly."""
    random, size = draws.random, len(spectrum)
    accuracy = draws.kind(usual_tolerance=6, loose_tolerance=2, tight_tolerance=2)
    decades = {"usual_tolerance": (-10, -5), "loose_tolerance": (-4, 3), "tight_tolerance": (-14.5, -11)}[accuracy]
    unit = case.energy if accuracy == "loose_tolerance" else max(case.energy, 1e-3 * np.abs(spectrum).max())
    selection = Selection(int(random.integers(1, min(size, 6) + 1)), unit * draws.decades(*decades))
    kind = draws.kind(central_bands=4, band_range=2, target=2, target_on_a_level=0.7, target_near_a_tie=1.3)
    if kind == "central_bands":
        half = (selection.count + 1) // 2
        return replace(selection, count=2 * half, first_level=-half)
    if kind == "band_range":
        return replace(selection, first_level=int(random.integers(size - selection.count + 1)) - size // 2)
    place = int(np.clip(random.normal(size / 2, size / 5), 0, size - 1))
    if kind == "target_near_a_tie":
        tie = (spectrum[place] + spectrum[min(place + selection.count, size - 1)]) / 2
        return replace(selection, target=tie + case.energy * random.normal() * draws.decades(-10, -2))
    away = case.energy * random.normal() * draws.one_of([0.3, 0.3, 3, 100])
    return replace(selection, target=spectrum[place] + away * (kind == "target"))
