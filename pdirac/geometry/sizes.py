"""Odd grid sizes on which the FFT is quick."""

import math

FACTORS = (3, 5, 7, 11, 13, 17)  # with a larger prime, the next such size is quicker in spite of its points
SHORT = 23  # up to here a transform is a matrix product, which needs no factors


def quick_size(least: float, factors: tuple[int, ...] = FACTORS) -> int:
    """The smallest odd size from `least` on that is short, or a product of `factors`."""
    size = max(math.ceil(least), 1) | 1
    while size > SHORT and pow(math.prod(factors), size.bit_length(), size):
        size += 2
    return size


def half_again(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A grid on which no product of two series of this one folds back onto its modes."""
    return tuple(quick_size(max(1.5 * size, size + 4), FACTORS[:4]) if size > 1 else 1 for size in shape)


def doubled(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A grid that holds every difference of two modes of this one. An axis of one point stays so."""
    return tuple(quick_size(max(2 * size - 1, size + 4), FACTORS[:4]) if size > 1 else 1 for size in shape)
