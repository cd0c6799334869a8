"""pybinding's density of states of a twisted bilayer. Run by the part spectra-peer, in an environment of its own.

    python spectra_peer.py AREA RESOLUTION      in nm² and meV; prints atoms, hoppings, seconds and megabytes

A round flake, with hops to the nearest neighbours in a layer, and between the layers as in Slater and Koster's σ bond.
"""

import resource
import sys
import time

import numpy as np
import pybinding as pb
from scipy.spatial import cKDTree

LATTICE, SPACING, DECAY, REACH = 0.246, 0.335, 0.0453, 0.41  # nm; an atom has about 7 partners within the reach
IN_PLANE, VERTICAL = -2.7, 0.48  # eV
ANGLE = np.radians(1.1)


def two_layers() -> pb.Lattice:
    lattice = pb.Lattice(a1=[LATTICE, 0], a2=[LATTICE / 2, LATTICE * 3**0.5 / 2])
    lattice.register_hopping_energies({"in plane": IN_PLANE})
    for layer, height in (("1", 0.0), ("2", SPACING)):
        lattice.add_sublattices(("A" + layer, [0, 0, height]), ("B" + layer, [0, LATTICE / 3**0.5, height]))
        lattice.add_hoppings(*((step, "A" + layer, "B" + layer, "in plane") for step in ([0, 0], [1, -1], [0, -1])))
    return lattice


@pb.site_position_modifier
def twist(x, y, z):
    angle = np.where(z > SPACING / 2, ANGLE / 2, -ANGLE / 2).astype(x.dtype)
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z


@pb.hopping_generator("between", energy=VERTICAL)
def pairs(x, y, z):
    positions = np.column_stack([x, y, z])
    lower, upper = np.flatnonzero(z < SPACING / 2), np.flatnonzero(z > SPACING / 2)
    near = cKDTree(positions[lower]).sparse_distance_matrix(cKDTree(positions[upper]), REACH, output_type="ndarray")
    return lower[near["i"]], upper[near["j"]]


@pb.hopping_energy_modifier
def decay(energy, x1, y1, z1, x2, y2, z2):
    distance = np.sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2 + (z1 - z2) ** 2)
    bond = (SPACING / distance) ** 2 * np.exp((SPACING - distance) / DECAY)
    return np.where(np.abs(z1 - z2) > SPACING / 2, energy * bond, energy).astype(energy.dtype)


def main(area: float, resolution: float) -> None:
    started = time.perf_counter()
    model = pb.Model(two_layers(), pb.circle(radius=(area / np.pi) ** 0.5), twist, pairs, decay)
    atoms, hoppings = model.hamiltonian.shape[0], model.hamiltonian.nnz
    kpm, energies = pb.kpm(model, num_threads=1, silent=True), np.linspace(-0.05, 0.05, 401)
    kpm.calc_dos(energies, 5.0)  # so that finding the spectrum's range counts as building
    built = time.perf_counter()
    kpm.calc_dos(energies, 5.0)  # next to no steps: the cost of a call, which a projection must not multiply
    called = time.perf_counter()
    dos = kpm.calc_dos(energies, resolution / 1000)
    series = time.perf_counter() - called - (called - built)
    assert np.isfinite(dos.data).all()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(atoms, hoppings, built - started, series, megabytes)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
