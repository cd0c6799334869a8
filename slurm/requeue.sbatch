#!/bin/bash
# A job that requeues itself until the study is done. It gives up after a run that solves nothing.
#
#   sbatch requeue.sbatch ensemble.toml [OPTIONS OF PDIRAC]
#
# The result has the input's name with .h5, unless PDIRAC_RESULT names another.
#
#SBATCH --account=FILL_IN
#SBATCH --partition=FILL_IN
#SBATCH --job-name=pdirac
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

# Load your modules here. Then name the Python that has pdirac, and the launcher: srun, or mpiexec.
python=${PDIRAC_PYTHON:-$(command -v .venv/bin/python || echo python3)}
read -ra launcher <<<"${PDIRAC_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit=1}"
# Intel's mpirun is a shell script that dies of SIGUSR1. The mpiexec of every MPI passes the signal on.
launcher[0]=${launcher[0]/%mpirun/mpiexec}
input=${1:?give the input file after the name of this script}
result=${PDIRAC_RESULT:-$(basename "$input" .toml).h5}

if [[ " ${*:2} " == *" --overwrite "* || " ${*:2}" == *" --output"* || " ${*:2}" == *" -o"* ]]; then
    echo "requeue.sbatch: every run must resume one file; drop --overwrite and --output, and set PDIRAC_RESULT" >&2
    exit 2
fi

records_done() {
    if [ -e "$result" ]; then
        "$python" -m pdirac status "$result" --format json | sed -n 's/^ *"done": \([0-9]*\),$/\1/p'
    else
        echo 0
    fi
}

# B: signals this shell alone. It passes the signal on, and the ranks stop cleanly.
job=
trap 'if [ -n "$job" ]; then kill -USR1 "$job" 2>/dev/null || true; fi' USR1
before=$(records_done)
"${launcher[@]}" "$python" -m pdirac "$input" --output "$result" "${@:2}" &
job=$!
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done
status=0
wait "$job" || status=$?

# 75 is a clean stop, and a status above 128 a kill. Anything else would only happen again.
if [ "$status" -ne 75 ] && [ "$status" -le 128 ]; then exit "$status"; fi
if [ "$(records_done)" -le "$before" ]; then
    echo "requeue.sbatch: this run solved nothing, so the job is not requeued; give it more time or memory" >&2
    exit 1
fi
scontrol requeue "$SLURM_JOB_ID"
