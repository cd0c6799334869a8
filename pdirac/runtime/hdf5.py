"""Reading an HDF5 file without HDF5's own lock, which some file systems refuse and which would keep others out."""

import os
from pathlib import Path
from typing import Any

from pdirac.errors import PdiracError


def open_hdf5(path: Path) -> Any:
    import h5py  # the job decides between its serial and parallel builds before this runs

    options = {}
    version = h5py.version.hdf5_version_tuple
    if version < (1, 10, 7) or (1, 11) <= version < (1, 12, 1):  # these know the variable alone
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    else:
        options["locking"] = False
    try:
        return h5py.File(path, "r", **options)
    except OSError as error:
        if "flag values don't match" in str(error):  # this process has it open with a lock already
            return h5py.File(path, "r")
        if "unable to lock" in str(error).lower():
            setting = f"HDF5_USE_FILE_LOCKING={os.environ.get('HDF5_USE_FILE_LOCKING', '')}"
            raise PdiracError(
                f"{path}: {setting} makes HDF5 lock it, but another program has it open, or its file system has "
                "no locks; unset HDF5_USE_FILE_LOCKING"
            ) from None
        raise
