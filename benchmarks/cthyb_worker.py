"""One run of TRIQS/cthyb, in TRIQS's own Python: `cthyb_worker.py problem.npz result.npz`."""

import sys

import numpy as np
from triqs.operators import Operator, c, c_dag
from triqs_cthyb import Solver

problem = dict(np.load(sys.argv[1]))
V, h, Delta, block_of = (problem[name] for name in ("V", "h", "Delta", "block_of"))
blocks = {str(block): np.flatnonzero(block_of == block) for block in np.unique(block_of)}
index = {a: (name, i) for name, flavors in blocks.items() for i, a in enumerate(flavors)}
structure = [(name, len(flavors)) for name, flavors in blocks.items()]
solver = Solver(float(problem["beta"]), structure, n_iw=1024, n_tau=Delta.shape[-1], delta_interface=True)
for name, flavors in blocks.items():
    solver.Delta_tau[name].data[:] = np.moveaxis(Delta[np.ix_(flavors, flavors)], -1, 0)

H, levels = Operator(), Operator()
for a, b, first, second in np.argwhere(V):
    H += V[a, b, first, second] / 4 * c_dag(*index[a]) * c_dag(*index[b]) * c(*index[second]) * c(*index[first])
for a, b in np.argwhere(h):
    term = h[a, b] * c_dag(*index[a]) * c(*index[b])
    levels, H = (levels + term, H) if block_of[a] == block_of[b] else (levels, H + term)

of_vertex, G4_name = {}, "G2_iw_ph" + "_nfft" * bool(problem.get("nfft"))
if "box" in problem:
    n_nu, n_omega = problem["box"].tolist()
    of_vertex = {f"measure_{G4_name}": True, "measure_G2_n_fermionic": n_nu, "measure_G2_n_bosonic": n_omega}

solver.solve(
    h_int=H,
    h_loc0=levels,
    n_cycles=10**9,
    max_time=int(problem["seconds"]),
    length_cycle=int(problem["length_cycle"]),
    n_warmup_cycles=int(problem["warmup"] // problem["length_cycle"]),
    random_seed=34788 + 928374 * int(problem["seed"]),
    move_double=bool(problem["double_moves"]),
    perform_post_proc=False,
    verbosity=3,  # it prints how long it has measured
    **of_vertex,
)
G_tau = np.zeros(np.moveaxis(Delta, -1, 0).shape)
for name, flavors in blocks.items():
    G_tau[:, flavors[:, None], flavors] = solver.G_tau[name].data.real
G4 = [[getattr(solver, G4_name)[A, B].data[..., 0, 0, 0, 0] for B in blocks] for A in blocks] if of_vertex else []
np.savez(sys.argv[2], G_tau=G_tau, G4=G4, sign=solver.average_sign)
