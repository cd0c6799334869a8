"""Writing the sums of the realisations that are complete, and what those of the spectra warn of."""

from contextlib import closing
from pathlib import Path

import numpy as np

from pdirac.spectra.columns import SPECTRA
from pdirac.spectra.resolved import spacing_warning
from pdirac.store.reader import ResultFile
from pdirac.store.sums import SumRecords
from pdirac.store.writer import Block, Writer


def write_sums(path: Path) -> None:
    """Those that the file lacks. The caller holds the lock."""
    with ResultFile(path) as result, closing(Writer(path, result.layout)) as writer:
        for sums in result.sums:
            for point, row in sums.unwritten():
                writer.write(_block(sums, point, row))


def _block(sums: SumRecords, point: int, row: int) -> Block:
    draws = {name: sums.datasets[name][point, row] for name in sums.layout.draws}
    values = sums.combined(point, row, sums.columns)
    columns = {name: column.stacked([values[name]]) for name, column in sums.columns.items()}
    return Block(sums.kind.name, point, row, draws, np.zeros(1, int), columns)


def level_warning(result: ResultFile) -> str | None:
    """Whether the resolution is finer than the level spacing, in the median realisation of any sweep point."""
    if SPECTRA not in result.records:
        return None
    sums, name = result.records[SPECTRA], f"{SPECTRA}/level_spacing"
    spacings = np.empty(sums.shape)
    for box in sums.boxes():
        spacings[box] = sums.read(name, box)
    medians = [np.median(row[~np.isnan(row)]) for row in spacings if not np.isnan(row).all()]
    return spacing_warning(float(max(medians, default=0.0)), result.layout.input[SPECTRA]["resolution"])
