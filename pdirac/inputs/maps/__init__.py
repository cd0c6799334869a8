"""Fields from files: maps as instruments, spreadsheets, NumPy and MATLAB save them."""
