"""ctseg: a segment-picture CT-HYB impurity solver with a retarded interaction. docs/python.md describes this API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CtsegError, InputError, Stopped
from .version import __version__

if TYPE_CHECKING:
    from .analysis.api import dual, spectrum, susceptibility, transport
    from .archive.read import Archive, Site, load
    from .cli.plot import plot
    from .driver.api import Solver, run
    from .estimate.results import Quantity, Results

__all__ = [
    "Archive",
    "CtsegError",
    "InputError",
    "Quantity",
    "Results",
    "Site",
    "Solver",
    "Stopped",
    "__version__",
    "dual",
    "load",
    "plot",
    "run",
    "spectrum",
    "susceptibility",
    "transport",
]

_HOMES = {
    "Archive": "archive.read",
    "Site": "archive.read",
    "load": "archive.read",
    "plot": "cli.plot",
    "Solver": "driver.api",
    "run": "driver.api",
    "spectrum": "analysis.api",
    "susceptibility": "analysis.api",
    "dual": "analysis.api",
    "transport": "analysis.api",
    "Quantity": "estimate.results",
    "Results": "estimate.results",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
