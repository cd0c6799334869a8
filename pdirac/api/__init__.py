"""The Python API. HDF5 is imported late, so that `run` can still choose its parallel build."""
