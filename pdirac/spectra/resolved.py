"""What a grid, and a finite sample, can resolve."""

import numpy as np

from pdirac.arrays import Array
from pdirac.operator.hamiltonian import Bloch
from pdirac.spectra.request import Request


def energies_inside(bloch: Bloch, modes: Array) -> tuple[float, float]:
    """The energies between which states do not reach the `modes`: theirs in the mean of U, less the rms of the rest."""
    hamiltonian = bloch.hamiltonian
    if not len(modes):
        return -np.inf, np.inf
    mean = hamiltonian.potential.mean(axis=2)
    rest = (hamiltonian.potential - mean[:, :, None]).reshape(len(mean), -1)
    rms = np.linalg.norm(rest @ rest.conj().T / hamiltonian.grid.size, 2) ** 0.5
    levels = np.linalg.eigvalsh(bloch.free[:, :, modes].transpose(2, 0, 1) + mean - hamiltonian.mean)
    half = hamiltonian.components // 2
    return float(levels[:, :half].max() + rms), float(levels[:, half:].min() - rms)


def grid_warning(bloch: Bloch, request: Request) -> str | None:
    grid, (lowest, highest) = bloch.hamiltonian.grid, request.window(2.0)
    below, above = energies_inside(bloch, grid.edge_modes)
    if below <= lowest and highest <= above:
        return None
    resolved = f"only energies from {below:.4g} to {above:.4g}" if below < above else "no energy well"
    return (
        f"the spectra reach from {lowest:.4g} to {highest:.4g}, but grid.size = {list(grid.shape)} resolves "
        f"{resolved}; enlarge it, or ask for a narrower range"
    )


def spacing_warning(spacing: float, resolution: float) -> str | None:
    if not spacing > resolution:
        return None
    return (
        f"spectra.resolution = {resolution:g} is finer than the mean level spacing, {spacing:.2g}, so the spectra "
        "show the single levels of this sample; use more k-points, a larger supercell or a coarser resolution"
    )
