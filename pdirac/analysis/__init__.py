"""From a result file to numbers. It needs neither PETSc nor MPI, and it streams."""
