"""Random spectra with known answers: peaks, bands with edges, gaps and skew, in units of the hopping."""

import numpy as np

OMEGA = np.linspace(-12, 12, 4801)
KINDS = ("peaks", "metal", "gap", "bands", "skew", "alloy")


def gaussian(center: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((OMEGA - center) / width) ** 2) / width


def band(center: float, half_width: float, tilt: float = 0.0) -> np.ndarray:
    x = (OMEGA - center) / half_width
    return np.sqrt(np.maximum(1 - x**2, 0)) * (1 + tilt * x) / half_width * 1.6


def exact_spectrum(kind: str, rng: np.random.Generator) -> np.ndarray:
    u = rng.uniform
    if kind == "peaks":
        A = sum(u(0.3, 1) * gaussian(u(-3.5, 3.5), u(0.2, 1.0)) for _ in range(rng.integers(2, 5)))
    elif kind == "metal":  # a narrow peak between two Hubbard bands
        A = u(0.2, 0.8) * gaussian(u(-0.1, 0.1), u(0.1, 0.4))
        A = A + sum(u(0.5, 1) * gaussian(sign * u(1.8, 3), u(0.6, 1.0)) for sign in (-1, 1))
    elif kind == "gap":
        A = sum(
            u(0.5, 1) * band(sign * (w + u(0.3, 1.5)), w, u(-0.6, 0.6))
            for sign, w in zip((-1, 1), u(1, 2, 2), strict=True)
        )
    elif kind == "bands":
        A = sum(u(0.3, 1) * band(u(-3, 3), u(0.8, 2), u(-0.8, 0.8)) for _ in range(rng.integers(1, 4)))
    elif kind == "skew":  # a sharp rise and a long tail
        x = np.maximum(rng.choice([-1, 1]) * OMEGA + u(0, 2), 0) / u(0.4, 0.9)
        A = x ** u(1, 2) * np.exp(-x) + u(0, 0.3) * gaussian(u(-3, 3), u(0.3, 0.8))
    else:  # the coherent-potential approximation on the Bethe lattice
        levels = np.sort(u(-3, 3, rng.integers(2, 5)))
        shares, G = rng.dirichlet(3 * np.ones(len(levels))), np.full(len(OMEGA), -1j)
        for _ in range(400):
            G = (G + shares @ (1 / (OMEGA + 0.003j - levels[:, None] - G))) / 2
        A = -G.imag
    return A / np.trapezoid(A, OMEGA)


def case(number: int) -> tuple[str, float, np.ndarray, np.ndarray, np.ndarray]:
    """The kind, β, the exact A, and G(iν) with its errors. These fall like G², as the improved estimator's do."""
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    A, beta = exact_spectrum(kind, rng), float(rng.choice([5, 10, 20, 50]))
    nu = (2 * np.arange(int(10 * beta)) + 1) * np.pi / beta
    G = (1 / (1j * nu[:, None] - OMEGA)) @ A * (OMEGA[1] - OMEGA[0])
    error = 10 ** rng.uniform(-3.7, -2.7) / (1 + nu**2)
    return kind, beta, A, G + error * (rng.normal(size=len(nu)) + 1j * rng.normal(size=len(nu))), error
