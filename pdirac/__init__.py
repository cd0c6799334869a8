"""Band structures and disorder ensembles of periodic Dirac operators.

The names in `__all__` are the whole public API; docs/python.md describes them. Submodules are private.
"""

from typing import TYPE_CHECKING, Any

from pdirac.errors import InputError, PdiracError
from pdirac.version import VERSION as __version__

if TYPE_CHECKING:
    from pdirac.api import Bands, Model, load, run, statistics

__all__ = ["Bands", "InputError", "Model", "PdiracError", "__version__", "load", "run", "statistics"]


def __getattr__(name: str) -> Any:
    """Load NumPy only on first use, so that the command line can set its threads before."""
    if name not in __all__:
        raise AttributeError(f"module 'pdirac' has no attribute '{name}'")
    from pdirac import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)
