"""The process and its surroundings: MPI, launchers, signals, threads and memory."""
