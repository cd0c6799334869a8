"""All eigenpairs of a dense Hermitian matrix whose rows are divided among the ranks, in single precision."""

import numpy as np
from scipy.linalg import eigh

from pdirac.arrays import Array
from pdirac.solver.supercell import scalapack
from pdirac.solver.supercell.ranks import Ranks

SHARED_FROM = 400  # rows; below that, messages cost more than the work that they share


def eigenpairs(rows: Array, ranks: Ranks) -> tuple[Array, Array]:
    """The ascending eigenvalues, and this rank's rows of the eigenvectors, which are columns."""
    size = rows.shape[1]
    if ranks.size > 1 and size >= max(SHARED_FROM, scalapack.BLOCK * ranks.size) and ranks.has_scalapack:
        shared = scalapack.eigenpairs(rows, ranks)
        if shared is not None:
            return shared
    ends = np.cumsum(ranks.from_each(len(rows)))
    vectors, values = ranks.stacked(rows.astype("c8")), np.zeros(0)
    if ranks.rank == 0:
        driver = "evd" if size > 1 else "ev"  # SciPy 1.10 gives evd too little workspace for one row
        values, vectors = eigh(vectors, driver=driver, check_finite=False)
    shapes = [(0 if source else len(rows), size) for source in range(ranks.size)]
    own = ranks.exchange(np.split(vectors, ends[:-1]), shapes)[0]
    return ranks.decide(lambda: values), np.ascontiguousarray(own)
