"""The subdomains of a set of k-points."""

import numpy as np
import pytest

from pdirac.solver.continuation.tiling import MOST_POINTS, tiles

RHOMBUS = np.array([[1, 0], [0.5, 0.75**0.5]])


def mesh(count):
    return np.indices((count, count)).reshape(2, -1).T @ RHOMBUS / count


@pytest.mark.parametrize(
    "points",
    [
        mesh(3),
        mesh(24),
        mesh(70),
        np.linspace(0, 1, 700)[:, None],
        np.zeros((600, 2)),
        np.repeat(mesh(2), 200, axis=0),
        np.concatenate([1e-9 * mesh(24), [[1e6, 0]]]),
        np.random.default_rng(0).normal(size=(1500, 3)) ** 3,
    ],
    ids=["few", "mesh", "large mesh", "line", "one point", "repeats", "outlier", "uneven"],
)
def test_each_point_is_in_one_tile_of_bounded_size(points):
    parts = tiles(points)
    assert sorted(np.concatenate(parts)) == list(range(len(points)))
    assert all(0 < len(part) <= MOST_POINTS for part in parts)


def test_the_tiles_of_a_rhombus_are_rounder_than_its_quarters():
    points = mesh(24)
    spread = sum(points[part].var(axis=0).sum() * len(part) for part in tiles(points)) / len(points)
    assert len(tiles(points)) == 4
    assert spread < 0.95 * (mesh(12) / 2).var(axis=0).sum()
