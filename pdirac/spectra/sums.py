"""What one k-point adds to the spectra, from its eigenstates or from random vectors alike.

Sums are traces, not yet divided by the area. A `bias` estimates the error that more vectors would not lower.
"""

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Hamiltonian
from pdirac.spectra.kernels import Kubo, broadened, soft_box
from pdirac.spectra.request import Request

Sums = dict[str, Array]


def density_sums(request: Request, levels: Array, weights: Array, shift: float, floor: float, vectors: int) -> Sums:
    """Tr g(E − H) = Σ_n w_n g(E − E_n), for levels that are off by `shift` and weights that are off by `floor`.

    "density" is the mean number of levels in a unit of energy, over the whole request. The weights are summed over
    so many random `vectors`, or are exact.
    """
    width, (lowest, highest) = request.resolution, request.window(2.0)
    value, slope, curvature = derivatives = broadened(request.energies, width, levels, weights)
    least = floor / (np.sqrt(2 * np.pi) * width)
    return {
        "density": weights @ soft_box(levels, (lowest, highest), width) / (highest - lowest),
        "dos": value,
        "dos_bias": shift / width * np.hypot(slope, curvature) + least,  # ρ″ stands in where ρ′ passes through 0
        "dos_variance": _variance(derivatives, width, least, vectors) if vectors else 0 * value,
    }


def _variance(derivatives: Array, width: float, least: float, vectors: int) -> Array:
    """Of a sum of ⟨v|g|v⟩ over normal random `vectors`, each of which has the variance Tr g².

    That is the density at the width σ/√2, over 2√π σ, which the series is too short for. So ln ρ is taken as a
    parabola, and sharpened in closed form. That is exact for a single level, and for a smooth density.
    """
    value = np.maximum(derivatives[0], least)
    slope = derivatives[1] / value
    narrowing = 1 - np.minimum(slope**2 - derivatives[2] / value, 1.0) / 2
    sharpened = value * np.exp(-(slope**2) / (4 * narrowing)) / np.sqrt(narrowing)
    # In a gap, the series' ripples have no such shape. There Tr g² ≤ (Tr g)² serves, with room for a low draw.
    return np.minimum(sharpened / (2 * np.sqrt(np.pi) * width), (3 * value) ** 2 / vectors)


def layer_densities(hamiltonian: Hamiltonian, states: Array) -> Array:
    """|ψ(x)|² on each layer, (p, n/2, *grid.shape), with a mean over the grid that sums to ‖ψ‖²."""
    grid, squares = hamiltonian.grid, np.abs(hamiltonian.to_real_space(states)) ** 2
    return grid.size * squares.reshape(len(states), hamiltonian.components // 2, 2, *grid.shape).sum(axis=2)


def conductivity_sums(kubo: Kubo, transitions: tuple[Array, Array, Array], relative: float, floor: float) -> Sums:
    """From the arguments of `Kubo.total`. The strengths are off by `relative`, and K by `floor` of its peak."""
    conductivity = kubo.total(*transitions)
    diagonal = np.abs(np.einsum("...aa->...a", conductivity))
    scale = np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])  # also for the entries off the diagonal
    least = floor * kubo.peaks[:, None, None] * np.linalg.norm(transitions[2], axis=(2, 3))
    return {"conductivity": conductivity, "conductivity_bias": relative * scale + least}


def add(total: Sums, more: Sums) -> None:
    for name, values in more.items():
        total[name] = total[name] + values if name in total else np.asarray(values, float)
