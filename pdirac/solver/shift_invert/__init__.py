"""The cold solve: Krylov methods on (H − shift)⁻¹. PETSc is used in this folder alone."""
