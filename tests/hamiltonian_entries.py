"""The fields of a model, read back from its matrix."""

import numpy as np
from support import reciprocal


def entry(model, row, column):
    """U[row, column] on the grid, plus a constant where the entry has a kinetic part."""
    shape = model.positions.shape[1:]
    size = np.prod(shape)
    block = model.hamiltonian("Gamma")[row * size : (row + 1) * size, column * size : (column + 1) * size]
    return block.diagonal().reshape(shape)


def wavevectors(model):
    """G of each mode of a plane grid, (2, N₁, N₂), in the order of the FFT."""
    orders = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in model.positions.shape[1:]), indexing="ij")
    return np.tensordot(reciprocal(model.lattice).T, orders, 1)


def shift_between(clean, moved):
    """u, from the phase K_j · u of the j-th hop of a bilayer with w_aa = w_ab."""
    unmix = np.exp(-2j * np.pi / 3 * np.outer([0, 1, 2], [0, 1, -1]))
    before, after = ([entry(model, *place) for place in ((0, 2), (0, 3), (1, 2))] for model in (clean, moved))
    phases = np.angle(np.tensordot(unmix, after, 1) / np.tensordot(unmix, before, 1))
    angles = np.radians([0, 120, 240])
    corners = 4 * np.pi / (3 * 0.246) * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.tensordot(np.linalg.pinv(corners), phases, 1)


def derivative(model, values):
    """∂_j of a real field on a plane grid, along a new first axis."""
    return np.array([np.fft.ifft2(1j * wave * np.fft.fft2(values)).real for wave in wavevectors(model)])
