"""`pdirac check`: the size and the cost of a study, before it runs."""

import time

import numpy as np

from pdirac.core.problem import Resources
from pdirac.core.solve import solve
from pdirac.errors import InputError, say
from pdirac.formats import byte_size, duration, record_axes
from pdirac.job.layout import plan_layout
from pdirac.job.memory import INTERPRETER_BYTES, require_memory, solve_bytes
from pdirac.runtime.memory import available_bytes
from pdirac.solver.shift_invert.backends import Backend, choose_backend
from pdirac.store.layout import BANDS
from pdirac.study.study import Study

SAMPLE_POINTS = 128
SAMPLE_SECONDS = 8.0
LONGEST_SOLVE = 30.0  # seconds; a solve that is expected to take longer is not tried
# One solve costs about this many seconds times each power, on a core of 30 Gflop/s.
LOW_BLOCK_CUBED, UNKNOWNS_TIMES_BANDS, FACTOR_CUBED = 2e-9, 6e-6, 5e-11


def estimate(study: Study) -> str:
    backend, layout = choose_backend(study.solver), plan_layout(study)
    needed, low = solve_bytes(study)
    first, shape = study.first, layout.shape(layout.kinds[BANDS])
    points, realisations, kpoints = shape
    unknowns, bands = first.components * first.grid.size, first.selection(study.solver).count
    guess = LOW_BLOCK_CUBED * low**3 + UNKNOWNS_TIMES_BANDS * unknowns * bands
    guess += FACTOR_CUBED * unknowns**3 * study.solver.direct
    try:
        require_memory(study, needed, low, 1, available_bytes())
        timed = guess < LONGEST_SOLVE
    except InputError as error:
        say(error, "warning")
        timed = False
    ends = sorted({0, points - 1})
    seconds = float(np.mean([_seconds_per_record(study, point, backend) for point in ends])) if timed else guess
    records = points * realisations * kpoints
    rows = {
        "model": f"{first.physics.model.type}, {first.components} components",
        "grid": f"{' × '.join(map(str, first.grid.shape))}: {unknowns:,} unknowns, {low:,} in the low block",
        "solves": f"{records:,} = {record_axes(shape)}, {bands} bands each",
        "solver": str(backend),
        "memory": f"about {byte_size(INTERPRETER_BYTES + needed / study.solver.ranks_per_solve)} a rank",
        "file size": byte_size(layout.bytes),
        "core-hours": f"about {records * seconds / 3600:.2g} ({duration(records * seconds)} on one core), "
        + ("from a timed sample" if timed else "projected from operation counts, without continuation"),
    }
    return "\n".join(f"{name:<11} {value}" for name, value in rows.items())


def _seconds_per_record(study: Study, point: int, backend: Backend) -> float:
    """From the real solver on the first k-points of the first realisation."""
    started = time.perf_counter()
    system, krylov = study.system(point), backend.krylov()
    problem = system.problem(study.solver, study.observables.chosen(), system.perturbations(0))
    count = min(study.kpoints.count, SAMPLE_POINTS)
    solved = steps = 0
    for step in solve(problem, system.kpoints(study.kpoints), Resources(krylov), np.arange(count)):
        solved, steps = solved + (step is not None), steps + (step is None)
        elapsed = time.perf_counter() - started
        # Continuation solves its dear anchors first, so a sample that is cut short reads high.
        if elapsed > SAMPLE_SECONDS * (3 if solved < count and study.solver.continuation else 1):
            break
    krylov.close()
    return (time.perf_counter() - started) / max(solved, steps)
