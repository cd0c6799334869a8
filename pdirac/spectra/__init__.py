"""What STM, ARPES and optics measure, as functions of a Hamiltonian. No file is known here."""
