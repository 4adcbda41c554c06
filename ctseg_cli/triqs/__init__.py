"""Stand-ins for the solvers of TRIQS/cthyb and TRIQS/ctseg. docs/triqs.md describes them."""

import sys
from importlib import import_module
from types import ModuleType


def install() -> None:
    """Make `triqs_cthyb` and `triqs_ctseg` give these classes in this process, for callers that cannot be edited.

    Call it before they are imported. Of an installed package, helpers such as `triqs_cthyb.tail_fit` stay in reach.
    """
    from importlib.machinery import PathFinder

    for name in ("cthyb", "ctseg"):
        package = f"triqs_{name}"
        stand_in = import_module(f"{__name__}.{name}")
        real = PathFinder.find_spec(package)
        names = {key: getattr(stand_in, key) for key in stand_in.__all__}
        sys.modules[f"{package}.version"] = stand_in.version
        _module(f"{package}.solve_generic", **names)
        parts = {part: _module(f"{package}.{part}", **names) for part in ("solver", "solver_core")}
        folders = list((real and real.submodule_search_locations) or [])
        _module(package, __all__=stand_in.__all__, __path__=folders, **names, **parts)


def _module(name: str, **content: object) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(content)
    return module
