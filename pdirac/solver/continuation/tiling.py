"""Cuts k-points (K, d) into compact subdomains. A round one needs fewer anchors than a triangle of equal area."""

import numpy as np

from pdirac.arrays import Array

UNCUT_POINTS = 128  # a set of more is cut, since so few may still span the whole zone
USUAL_POINTS, MOST_POINTS = 144, 192  # in a tile
MOST_TILES = 16  # that are shaped together; a larger set is halved first
LLOYD_ROUNDS = 20


def tiles(points: Array) -> list[Array]:
    """The indices of each subdomain."""
    members = np.arange(len(points))
    return [members] if len(members) <= UNCUT_POINTS else _cut(points, members)


def halves(points: Array, members: Array) -> list[Array]:
    return _slices(points, members, 2)


def _cut(points: Array, members: Array) -> list[Array]:
    count = round(len(members) / USUAL_POINTS)
    parts = _rounded(points, _slices(points, members, count)) if 2 < count <= MOST_TILES else halves(points, members)
    return [tile for part in parts for tile in ([part] if len(part) <= MOST_POINTS else _cut(points, part))]


def _rounded(points: Array, parts: list[Array]) -> list[Array]:
    """Lloyd's algorithm: each point goes to the part whose mean is nearest."""
    members = np.concatenate(parts)
    for _ in range(LLOYD_ROUNDS):
        centres = np.array([points[part].mean(axis=0) for part in parts])
        nearest = np.linalg.norm(points[members, None] - centres, axis=2).argmin(axis=1)
        rounder = [members[nearest == number] for number in range(len(parts))]
        if not all(map(len, rounder)):  # repeated points
            break
        parts = rounder
    return parts


def _slices(points: Array, members: Array, count: int) -> list[Array]:
    """Equal parts, by cuts across the longest extent. Neighbours in the list are near each other."""
    if count == 1:
        return [members]
    centred = points[members] - points[members].mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    ordered, first = members[np.argsort(centred @ direction, kind="stable")], count // 2
    left, right = np.split(ordered, [len(members) * first // count])
    return _slices(points, left, first) + _slices(points, right, count - first)
