"""The Fourier series of a periodic function, from its values on ever finer grids.

A smooth function settles to rounding. One with a step never does, and its points misplace the step by
half a spacing. So on the finest grid, a point beside a step is replaced by the mean over its little cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from pdirac.arrays import Array
from pdirac.geometry.series import integer_box

FEWEST_POINTS, MOST_POINTS = 2**10, 2**18  # the latter unless more modes are asked for
NEGLIGIBLE = 1e-14  # of a coefficient, relative to the function's size
STEP = 1e-2  # a second difference that marks a step, relative to the function's range
OFFSET = np.array([2, 3, 5]) ** 0.5 % 1  # in spacings, so that no point meets a singularity at a simple fraction

Function = Callable[[Array], Array]  # from fractions (M, d) to values (entries, M)


@dataclass(frozen=True, eq=False)
class Series:
    """`coefficients` (entries, count) of `modes` (d, count). It is complete up to |m_i| = `extents` (d,)."""

    modes: Array
    coefficients: Array
    extents: Array


def fourier_series(function: Function, extents: Array) -> Series:
    """The series, complete at least up to `extents`."""
    dim = len(extents)
    shape, previous = np.full(dim, 2 ** round(math.log2(FEWEST_POINTS) / dim)), None
    while True:
        values = function(_points(shape, np.arange(shape.prod())))
        floor = NEGLIGIBLE * np.abs(values).max()
        if previous is not None:
            modes = integer_box(shape // 2 - 1)
            coefficients = _coefficients(values, shape, modes)
            inner = (np.abs(modes) < shape[:, None] // 4).all(axis=0)
            change = coefficients.copy()
            change[:, inner] -= _coefficients(previous, shape // 2, modes[:, inner])
            if np.abs(change).max() <= 10 * floor:
                return _pruned(Series(modes, coefficients, np.full(dim, np.inf)), floor)
        if shape.prod() >= MOST_POINTS:
            break
        shape, previous = 2 * shape, values
    if (shape < 4 * extents).any():
        shape = np.maximum(shape, 4 * extents)
        values = function(_points(shape, np.arange(shape.prod())))
    modes = integer_box(shape // 4)
    return _pruned(
        Series(modes, _coefficients(_steps_averaged(function, values, shape), shape, modes), shape // 4), floor
    )


def _points(shape: Array, indices: Array) -> Array:
    return (np.transpose(np.unravel_index(indices, tuple(shape))) + OFFSET[: len(shape)]) / shape


def _coefficients(values: Array, shape: Array, modes: Array) -> Array:
    transform = fft.fftn(values.reshape(-1, *shape), axes=range(1, 1 + len(shape)), norm="forward")
    return np.asarray(transform[:, *modes] * np.exp(-2j * np.pi * (OFFSET[: len(shape)] / shape) @ modes))


def _pruned(series: Series, floor: float) -> Series:
    kept = (np.abs(series.coefficients) > floor).any(axis=0)
    return Series(series.modes[:, kept], series.coefficients[:, kept], series.extents)


def _steps_averaged(function: Function, values: Array, shape: Array) -> Array:
    dim, field = len(shape), values.reshape(-1, *shape)
    bends = [np.abs(np.roll(field, 1, axis) + np.roll(field, -1, axis) - 2 * field) for axis in range(1, 1 + dim)]
    marked = np.flatnonzero(np.max(bends, axis=(0, 1)) > STEP * np.abs(values - values[:, :1]).max())
    samples = 2 * MOST_POINTS // max(len(marked), 1)
    if not len(marked) or samples < 8:
        return values
    # Roberts' additive sequence fills a cell evenly; in one dimension equal spacing is better still.
    ratio = max(np.roots([1, *[0] * (dim - 1), -1, -1]).real)
    strides = ratio ** -np.arange(1.0, dim + 1) if dim > 1 else [1 / samples]
    within = np.outer(np.arange(len(marked) * samples) + 0.5, strides) % 1 - 0.5
    points = _points(shape, marked)[:, None] + within.reshape(len(marked), samples, dim) / shape
    averaged = values.copy()
    averaged[:, marked] = function(points.reshape(-1, dim)).reshape(len(values), len(marked), samples).mean(axis=2)
    return averaged
