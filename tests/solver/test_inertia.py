"""The count of negative eigenvalues, where a stray read of the BLAS would be fatal."""

import subprocess
import sys

from support import environment

# Every large block is then mapped anew, just under pages that cannot be read.
BESIDE_A_WALL = """
import mmap
import numpy as np
from pdirac.solver.proof.inertia import count_negative
from pdirac.solver.proof.weighted_bound import _inverse_form

size = 603
matrix = np.diag(np.arange(size) - 99.5) + 1e-4 * np.ones((size, size), complex)
copies, rows = [matrix.copy(), matrix.copy()], matrix[:1].copy()
walls = [mmap.mmap(-1, 2**18, prot=0) for _ in range(2000)]
print(count_negative(copies[0]), _inverse_form(copies[1], rows)[0])
"""


def test_the_factorisation_reads_nothing_beyond_its_workspace():
    variables = environment(MALLOC_MMAP_THRESHOLD_=str(2**16), OPENBLAS_NUM_THREADS="1")
    run = subprocess.run([sys.executable, "-c", BESIDE_A_WALL], env=variables, capture_output=True, text=True)
    assert (run.returncode, run.stdout.split()) == (0, ["100", "100"])
