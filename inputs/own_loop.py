"""A DMFT loop on the Bethe lattice, written with ctseg's Python API."""

import numpy as np

import ctseg_cli

solver = ctseg_cli.Solver(
    beta=10.0,
    U=5.0,
    mu="half-filling",
    screening={"kind": "plasmon", "omega0": 6.0, "U_scr": 2.5},
    measure={"n_nu": 128},
    seed=1,
    chains=2,
)
t, nu = 1.0, solver.nu
Delta = 0.5j * (nu - np.sqrt(nu**2 + 4 * t**2))  # t² G of the free lattice

for iteration in range(8):
    results = solver.solve(Delta, updates=300_000)
    Delta = t**2 * results["G_improved_iv"].mean[0, 0]
    Sigma = results["Sigma_iv"]
    print(f"{iteration}: Im Σ(iν₀) = {Sigma.mean[0, 0, 0].imag:.4f} ± {Sigma.error[0, 0, 0].imag:.4f}")
