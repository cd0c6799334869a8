"""The blocks of a supercell's modes are the primitive cell's problems at the folded k-points."""

import numpy as np

from pdirac.geometry.cell import bravais_cell
from pdirac.models.stacks.blocks import CONE
from pdirac.operator.folding import by_class, periodic_part
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.operator.kronecker import matrix_rows
from pdirac.operator.plane_waves import compress

CELL = bravais_cell(np.array([[1.0, 0.0], [0.3, 0.9]]))


def crystal(shape, repeats, disorder=0.0):
    grid = CELL.grid(shape, repeats)
    first, second = np.tensordot(np.linalg.inv(CELL.lattice).T * 2 * np.pi, grid.positions, 1)
    mass = 2 * np.cos(first) + np.sin(second + 0.4) + disorder * np.cos(first / repeats[0])
    return Hamiltonian(grid, CONE, np.multiply.outer(np.diag([1.0 + 0j, -1.0]), mass))


def test_the_periodic_part_folds_the_bands_of_the_cell():
    repeats, k = (2, 3), np.array([0.2, -0.1])
    periodic = periodic_part(crystal((23, 35), repeats, disorder=5.0), repeats)
    classes = by_class(periodic.grid, repeats, np.arange(periodic.size))
    assert sorted(np.concatenate(classes)) == list(range(periodic.size))
    for folded, unknowns in zip(np.ndindex(repeats), classes, strict=True):
        block = np.linalg.eigvalsh(compress(periodic.at(k), unknowns)[0])
        point = k + np.array(folded) @ periodic.grid.reciprocal
        exact = np.linalg.eigvalsh(matrix_rows(crystal((11, 11), (1, 1)), point).toarray())
        assert np.allclose(np.sort(np.abs(block))[:4], np.sort(np.abs(exact))[:4], atol=1e-7, rtol=0)
