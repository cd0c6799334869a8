"""Fourier coefficients of a periodic function, by a rank-1 lattice rule.

    c_m ≈ (1/M) Σ_j f(x_j) exp(−2πi m · x_j),    x_j = (j z / M + s) mod 1

One FFT of length M gives every c_m. M and z are Fibonacci numbers, or their like in other dimensions.
Smooth functions converge as on a product grid. But no two points share a coordinate, so a step costs
about 1/M where a product grid leaves M^(−1/d).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from pdirac.arrays import Array

FEWEST_POINTS = 2**12
MOST_POINTS = 2**17  # unless the modes need more
POINTS_PER_MODE = 8
SETTLED = 1e-13  # the change between two rules, relative to the function's size


def fourier_coefficients(function: Callable[[Array], Array], modes: Array) -> Array:
    """c (entries, count) for `modes` (d, count). `function` maps fractions (M, d) to values (entries, M)."""
    dim, count = modes.shape
    # The shift differs from grid to grid, so that a comparison of two grids shows the quadrature's error too.
    shift = count * np.sqrt([2, 3, 5][:dim]) % 1
    cube = (2 * int(np.abs(modes).max()) + 1) ** dim
    fewest = max(FEWEST_POINTS, min(POINTS_PER_MODE * cube, POINTS_PER_MODE**2 * count))
    previous = None
    for size, generator in _rules(dim, fewest):
        values = function((np.outer(np.arange(size), generator) % size / size + shift) % 1)
        transform = fft.fft(values, norm="forward")
        coefficients = transform[:, generator @ modes % size] * np.exp(-2j * np.pi * shift @ modes)
        settled = previous is not None and np.abs(coefficients - previous).max() <= SETTLED * np.abs(values).max()
        if settled or size >= MOST_POINTS:
            break
        previous = coefficients
    return np.asarray(coefficients)


def _rules(dim: int, fewest: int) -> Iterator[tuple[int, Array]]:
    """M and z, with M from `fewest` on and at least doubling."""
    numbers = [1, 2, 4][:dim]
    while True:
        numbers.append(sum(numbers[-dim:]) if dim > 1 else 2 * numbers[-1])
        if numbers[-1] >= fewest:
            yield numbers[-1], np.array([1, *numbers[-dim:-1]])
            fewest = 2 * numbers[-1]
