"""The coarse space: the Fourier modes near the wanted bands, and the window of states that it predicts."""
