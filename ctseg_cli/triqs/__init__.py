"""Stand-ins for the solvers of TRIQS/cthyb and TRIQS/ctseg. docs/triqs.md describes them."""

import sys
from importlib import import_module
from types import ModuleType

from ..version import __version__


def install() -> None:
    """Make `triqs_cthyb` and `triqs_ctseg` give these classes in this process, for callers that cannot be edited.

    Call it before they are imported. Of an installed package, helpers such as `triqs_cthyb.tail_fit` stay in reach.
    """
    from importlib.machinery import PathFinder

    for name in ("cthyb", "ctseg"):
        package, solver = f"triqs_{name}", import_module(f"{__name__}.{name}").Solver
        real, stamp = PathFinder.find_spec(package), f"ctseg {__version__}"
        about = {"version": stamp, f"{package}_hash": stamp, "triqs_hash": "unknown"}
        about |= dict.fromkeys(("show_version", "show_git_hash"), lambda stamp=stamp: print(stamp))  # type: ignore[arg-type]
        parts = {
            "solver": _module(f"{package}.solver", Solver=solver),
            "version": _module(f"{package}.version", **about),
        }
        _module(package, Solver=solver, __path__=list((real and real.submodule_search_locations) or []), **parts)


def _module(name: str, **content: object) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(content)
    return module
