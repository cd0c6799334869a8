"""The kinetic term along a unit vector u, v(x, u) = (γ + Γ(x)) · u: its constant part, and whether it is a cone."""

import numpy as np

from pdirac.arrays import Array
from pdirac.errors import InputError
from pdirac.operator import blocks

FLAT = 1e-9  # of the fastest speed: a slower branch has no sign to keep


def directions(dim: int) -> Array:
    """Unit vectors that cover all directions up to sign, as rows."""
    steps = np.indices((5,) * dim).reshape(dim, -1).T - 2
    steps = steps[: len(steps) // 2]
    steps = steps[np.abs(steps).max(axis=1) == 2]
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def slowest_speed(gammas: Array) -> float:
    """An estimate of the least |eigenvalue| of γ · u."""
    return float(np.abs(np.linalg.eigvalsh(np.tensordot(directions(len(gammas)), gammas, 1))).min())


def scalar_part(gammas: Array, modulation: Array) -> Array:
    """The field a, (S,), for which a(x) γ is nearest to Γ(x), (d, n, n, S)."""
    return np.tensordot(gammas.conj(), modulation, 3).real / np.vdot(gammas, gammas).real


def split_modulation(gammas: Array, modulation: Array, same_cone: Array) -> tuple[Array, Array | None]:
    """γ + Γ(x) as constant γ's that couple only `same_cone` (n, n), and the rest, or None for none.

    The constant takes the mean of Γ, but the midrange of its scalar part: so for any positive
    velocity v(x), the rest is smaller than the constant at every site.
    """
    if (modulation == modulation[..., :1]).all():
        constant = modulation[..., 0] * same_cone
    else:
        scalar = scalar_part(gammas, modulation)
        midrange = (scalar.max() + scalar.min()) / 2
        constant = modulation.mean(axis=3) * same_cone + (midrange - scalar.mean()) * gammas
    rest = np.asarray(modulation - constant[..., None], dtype=complex)
    return gammas + constant, rest if rest.any() else None


def require_cone(gammas: Array, modulation: Array) -> None:
    """Refuse a Γ (d, n, n, S) under which a rising branch of γ · u stops rising somewhere, or a falling one falling."""
    largest = np.sqrt((np.abs(modulation) ** 2).sum(axis=(0, 1, 2)).max())
    if largest < slowest_speed(gammas):
        return
    kept = np.inf  # the least speed, as a fraction of that without Γ
    for direction in directions(len(gammas)):
        speeds, branches = np.linalg.eigh(np.tensordot(direction, gammas, 1))
        change = np.tensordot(direction, modulation, 1)
        for sign in (1, -1):
            chosen = sign * speeds > FLAT * np.abs(speeds).max()
            if chosen.any():
                basis = branches[:, chosen] / np.sqrt(sign * speeds[chosen])
                relative = sign * np.einsum("ai,ajs->ijs", basis.conj(), np.einsum("abs,bj->ajs", change, basis))
                kept = min(kept, 1 + float(blocks.eigenvalues(relative).min()))
    if kept < FLAT:
        raise InputError(
            f"the Dirac cone is lost: the terms that grow with momentum take its velocity down to {kept:.2g} times "
            "the bare one, so the bands would depend on the grid however fine it is; "
            "make model.w_slope smaller, or keep model.velocity positive"
        )
