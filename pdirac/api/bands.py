"""What `Model.bands` returns."""

from dataclasses import dataclass

from pdirac.arrays import Array
from pdirac.formats import counted


@dataclass(frozen=True, repr=False)
class Bands:
    """`kpoints` (K, d), Cartesian; `energies`, `band_index` and `residuals` (K, B); `observables` (K, …) by name."""

    kpoints: Array
    energies: Array
    band_index: Array
    residuals: Array
    observables: dict[str, Array]

    def __repr__(self) -> str:
        bands = f"bands {self.band_index.min():+d} to {self.band_index.max():+d}"
        energies = f"energies {self.energies.min():.6g} to {self.energies.max():.6g}"
        observables = f"; observables {', '.join(self.observables)}" if self.observables else ""
        return f"<Bands: {counted(len(self.kpoints), 'k-point')}, {bands}, {energies}{observables}>"
