"""One run of TRIQS/cthyb, in TRIQS's own Python: `cthyb_worker.py problem.npz result.npz seed seconds length_cycle`."""

import sys

import numpy as np
from triqs.gf import iOmega_n
from triqs.operators import Operator, c, c_dag
from triqs_cthyb import Solver

problem = np.load(sys.argv[1])
seed, seconds, length_cycle = int(sys.argv[3]), int(sys.argv[4]), int(sys.argv[5])
beta, V, levels, t = (problem[name] for name in ("beta", "V", "levels", "t"))
names = [str(a) for a in range(len(levels))]
n_nu = max(1024, int(12 * beta))
solver = Solver(beta=float(beta), gf_struct=[(name, 1) for name in names], n_iw=n_nu, n_tau=10 * n_nu + 1)
for name, level in zip(names, levels, strict=True):
    solver.G0_iw[name] << iOmega_n
    z = solver.G0_iw[name].data.copy()
    Delta = (z - 1j * np.sign(z.imag) * np.sqrt(4 * t**2 - z**2)) / 2
    solver.G0_iw[name].data[:] = 1 / (z - level - Delta)

H = Operator()
for index in np.argwhere(V):
    a, b, first, second = (names[i] for i in index)
    H += V[tuple(index)] / 4 * c_dag(a, 0) * c_dag(b, 0) * c(second, 0) * c(first, 0)

solver.solve(
    h_int=H,
    n_cycles=10**9,
    max_time=seconds,
    length_cycle=length_cycle,
    n_warmup_cycles=int(problem["warmup"]) // length_cycle,
    random_seed=34788 + 928374 * seed,
    move_double=False,  # Δ is diagonal, and the results agree without it
    perform_post_proc=False,
    verbosity=3,  # it prints how long it has measured
)
np.savez(sys.argv[2], G_tau=[solver.G_tau[name].data[:, 0, 0].real for name in names], sign=solver.average_sign)
