"""What `solve_generic` takes and gives: one call from Δ(iν) to Σ(iν), as TRIQS 4 and TRIQS/modest make it."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import block_diag

from ..errors import InputError
from .base import BaseSolver
from .library import gf, operators

Kind = TypeVar("Kind", bound=BaseSolver)

SIZES = ("n_iw", "n_tau", "n_l", "n_tau_bosonic")
"""These keywords go to the constructor."""


class TailFitParams(SimpleNamespace):
    """A way to tame the noise of Σ's tail. Ours needs none, so it is taken and not used."""

    def __init__(self, *_: Any, **given: Any) -> None:
        super().__init__(**given)


LegendreParams = CRMParams = TailFitParams


class SolverResults(dict[str, Any]):
    """Its entries are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @classmethod
    def of(cls, solver: BaseSolver, found: Any, mesh: Any) -> "SolverResults":
        """`found` has the results as its attributes. G and Σ go on the `mesh`."""
        G, Sigma, dynamic = (_on_mesh(function, mesh) for function in (found.G_iw, found.Sigma_iw, found.Sigma_iw))
        for name, block in dynamic:
            block.data[...] -= found.Sigma_Hartree[name]
        static = [found.Sigma_Hartree[name] for name, _ in solver.gf_struct]
        return cls(
            Solver=solver, G_iw=G, G_tau=found.G_tau, Sigma_iw=Sigma, Sigma_dynamic=dynamic, Sigma_HartreeFock=static
        )


def filled_and_solved(make: Callable[..., Kind], Delta_iw: Any, h_loc0: Any, h_int: Any, given: dict[str, Any]) -> Kind:
    """`h_loc0` is an Operator, or a matrix for each block."""
    if not (isinstance(Delta_iw, gf.BlockGf) and isinstance(Delta_iw.mesh, gf.MeshImFreq | gf.MeshDLRImFreq)):
        raise InputError("solve_generic: Delta_iw must be a BlockGf on a MeshImFreq or a MeshDLRImFreq.")
    gf_struct = [(name, block.target_shape[0]) for name, block in Delta_iw]
    sizes = {name: given.pop(name) for name in SIZES if name in given}
    sizes["n_iw"] = max(sizes.get("n_iw", 0), int(np.abs(_indices(Delta_iw.mesh) + 0.5).max() + 0.5))
    solver = make(beta=Delta_iw.mesh.beta, gf_struct=gf_struct, **sizes)
    for name, block in Delta_iw:
        _transform(block, solver.Delta_tau[name])
    for names, block in given.pop("D0_iw", None) or ():
        _transform(block, solver.D0_tau[names])
    if not isinstance(h_loc0, operators.Operator):
        h_loc0 = solver._operator(_joined(list(h_loc0), gf_struct))
    solver.solve(h_loc0=h_loc0, h_int=h_int, **given)  # type: ignore[attr-defined]
    return solver


def _joined(matrices: list[Any], gf_struct: list[tuple[str, int]]) -> Any:
    if [np.shape(matrix) for matrix in matrices] != [(size, size) for _, size in gf_struct]:
        raise InputError(f"solve_generic: h_loc0 must be an Operator, or a matrix for each block of {gf_struct}.")
    return block_diag(*matrices)


def _transform(source: Any, target: Any) -> None:
    """From frequencies to times, for a function that decays."""
    if isinstance(source.mesh, gf.MeshDLRImFreq):
        target << gf.make_gf_imtime(gf.make_gf_dlr(source), len(target.mesh))
    else:
        tail = gf.fit_hermitian_tail(source, gf.make_zero_tail(source, 1))[0]
        target << gf.make_gf_from_fourier(source, target.mesh, tail)


def _indices(mesh: Any) -> Any:
    return np.array([point.index for point in mesh])


def _on_mesh(function: Any, mesh: Any) -> Any:
    sampled = gf.BlockGf(mesh=mesh, gf_struct=[(name, block.target_shape[0]) for name, block in function])
    for name, block in function:
        sampled[name].data[...] = block.data[_indices(mesh) + len(block.data) // 2]
    return sampled
