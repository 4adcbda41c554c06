"""From a finished run with vertices to χ(q, iω) and the leading eigenvalues."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...errors import InputError
from ...estimate.jackknife import Quantity, Results, in_quadrature
from ...model.flavors import UP
from ...model.grids import Array, bosonic
from ...model.lattice.paths import parse_path, parse_point
from ..solved_run import SolvedRun
from . import ladder
from .bubble import Propagator, into_box, summed_frequencies
from .lattice import Medium, require_supported
from .local import CHANNELS, Local, Vertices

ZONE_SIDE = {1: 128, 2: 32, 3: 12}
"""The default number of momenta along each axis of the zone, by the dimension."""

MOST_MOMENTA = 10**5
NUMBERS_AT_A_TIME = 2**21
NOTABLE_BOX_ERROR, NOTABLE_WARD = 0.02, 0.03


@dataclass(frozen=True)
class Momenta:
    """What the user asks for. Without `q` and `path`, that is the standard path and the zone."""

    q: list[str]
    path: str | None = None
    q_points: int = 61
    mesh: int | None = None


def compute_susceptibility(run: SolvedRun, momenta: Momenta) -> tuple[Results, list[str]]:
    """The results, and notes."""
    require_supported(run)
    archive, impurity, lattice = run.archive, run.impurity(0), run.lattice
    assert lattice
    vertices = Vertices(
        archive, np.abs(impurity.U_scr - np.diag(np.diag(impurity.U_scr))).max() / 2 + lattice.half_bandwidth
    )
    Sigma, tail = vertices.Sigma(), (archive["Sigma_0"].mean[UP], np.nan_to_num(archive["Sigma_1"].mean[UP]))
    medium = Medium(lattice, Propagator(impurity.beta, impurity.mu, impurity.levels[UP], Sigma[0], tail), Sigma[1:])
    results = Results(arrays=_momenta(run, medium, momenta), warnings=run.warnings())
    results.arrays["omega"] = bosonic(impurity.beta, np.arange(vertices.n_omega))

    q = results.arrays["q"]
    found = _solve(run, medium, vertices, np.vstack([q, 0 * q[:1]]), vertices.n_omega)
    _add(results, {name: values[:, :-1] for name, values in found.items()}, "q")
    if "q_zone" in results.arrays:
        zone = _solve(run, medium, vertices, results.arrays["q_zone"], 1)
        _add(results, {name: values.reshape(values.shape[:2]) for name, values in zone.items()}, "zone")
    has_ligands = lattice.ligands > 0
    for channel in CHANNELS if vertices.n_omega > 1 and not has_ligands else ():
        ratio = found[f"chi_{channel}"][:, -1, 1:] / archive[f"chi_{channel}_iw"].mean[1 : vertices.n_omega]
        results[f"ward_{channel}"] = _quantity(ratio, "χ(q = 0, ω)/χ_impurity(ω) for m ≥ 1; it should vanish")
    results.warnings += _warnings(results, vertices.n_nu)
    return results, _notes(run, vertices, has_ligands)


def _momenta(run: SolvedRun, medium: Medium, asked: Momenta) -> dict[str, Array]:
    directions = medium.lattice.directions
    if directions is None:
        names = {"uniform": 0.0, "staggered": 0.5, "0": 0.0, "0.0": 0.0, "0.5": 0.5, ".5": 0.5, "1/2": 0.5}
        points = [{names.get(part.strip().lower()) for part in text.split(",")} for text in asked.q]
        if asked.path or asked.mesh or any(point not in ({0.0}, {0.5}) for point in points):
            raise InputError(
                f"{run.archive.path}: the Bethe lattice has no momenta, only a uniform and a staggered response. Leave "
                "out --path, --mesh and --q, or give --q 0 or --q 0.5."
            )
        return {"q": np.array([list(point) for point in points] or [[0.0], [0.5]])}
    if asked.q and asked.path:
        raise InputError("--q and --path exclude each other. Give one of them.")
    dimension = max(int(directions.sum()), 1)
    side = ZONE_SIDE[dimension] if asked.mesh is None else asked.mesh
    if side < 2 or asked.q_points < 2 or max(side**dimension, asked.q_points) > MOST_MOMENTA:
        raise InputError(f"--mesh and --q-points must be 2 or more, and give at most {MOST_MOMENTA} momenta.")
    if asked.q:
        arrays = {"q": np.array([parse_point(text, directions, "--q") for text in asked.q])}
    else:
        arrays = parse_path(asked.path, directions, asked.q_points).as_arrays("q")
    if asked.mesh or not (asked.q or asked.path):
        axes = np.meshgrid(*(np.arange(side if hops else 1) / side for hops in directions), indexing="ij")
        arrays["q_zone"] = np.stack(axes, axis=-1).reshape(-1, len(directions))
    return arrays


def _solve(run: SolvedRun, medium: Medium, vertices: Vertices, q: Array, n_omega: int) -> dict[str, Array]:
    """χ as [draw, q, ω] and the eigenvalues as [draw, q]. The last draw is the change from a box of three quarters."""
    Lambda = run.archive["Lambda_iw"].mean if "Lambda_iw" in run.archive.result else np.zeros(n_omega)
    pieces = 1 + len(q) * (2 * vertices.n_nu * vertices.orbitals) ** 2 // NUMBERS_AT_A_TIME
    by_frequency = []
    for m in range(n_omega):
        by_channel = {channel: vertices.local(channel, m) for channel in CHANNELS}
        parts = [_solve_some(medium, by_channel, some, m, Lambda[m]) for some in np.array_split(q, pieces) if len(some)]
        by_frequency.append({name: np.hstack([part[name] for part in parts]) for name in parts[0]})
    found = by_frequency[0]
    for channel in CHANNELS:
        chi = np.stack([at_omega[f"chi_{channel}"] for at_omega in by_frequency], axis=-1)
        chi[:, found[f"eigenvalue_{channel}"][0] >= 1, 0] = np.nan
        found[f"chi_{channel}"] = chi
    return found


def _solve_some(medium: Medium, by_channel: dict[str, Local], q: Array, m: int, Lambda: float) -> dict[str, Array]:
    """The same at one ω, as [draw, q]."""
    beta, n_nu = medium.propagator.beta, by_channel["spin"].L.shape[-1] // 2
    dropped, (n, weights) = min(max(n_nu // 4, 1), n_nu - 1), summed_frequencies(n_nu, m)
    X, V = medium.bubble(q, n, m), medium.V(q)
    solved, copies = _distinct(X[0], V)
    in_box = np.array([into_box(draw[solved], weights, m) for draw in X])
    in_smaller_box = into_box(X[0, solved], weights, m, dropped)[None]
    wanted = {"chi": ladder.susceptibility} | ({"eigenvalue": ladder.leading_eigenvalue} if m == 0 else {})
    found = {}
    for (channel, local), (name, solve) in product(by_channel.items(), wanted.items()):
        u = (V[solved] - Lambda) * (channel == "charge")
        values = solve(local, in_box, u, beta)
        box_change = solve(local.cut(n_nu - dropped), in_smaller_box, u, beta) - values[0]
        found[f"{name}_{channel}"] = np.vstack([values, box_change])[:, copies]
    return found


def _distinct(X: Array, V: Array) -> tuple[Array, Array]:
    """Momenta that a symmetry makes equal are solved once: which ones to solve, and which of those each one is."""
    flat = X.reshape(len(X), -1)
    mixed = flat @ np.random.default_rng(0).normal(size=flat.shape[1]) / (np.abs(flat).max() + 1e-300)
    _, first, copies = np.unique(np.round([mixed.real, mixed.imag, V], 9) + 0.0, True, True, axis=1)
    return first, copies.ravel()


def _quantity(values: Array, description: str) -> Quantity:
    return Quantity(values[0], in_quadrature(values[1:-1]), description, box_error=np.abs(values[-1]))


def _add(results: Results, found: dict[str, Array], where: str) -> None:
    for name, values in found.items():
        if name.startswith("chi"):
            frequency = "iω" if where == "q" else "0"
            description = f"Re χ{name[3:]}(q, {frequency}), negative like the impurity's; NaN past an instability"
            results[f"{name}_{where}"] = _quantity(values, description)
        else:
            description = "the leading eigenvalue at ω = 0; order sets in at 1"
            results[name + "_zone" * (where == "zone")] = _quantity(values, description)


def _warnings(results: Results, n_nu: int) -> list[str]:
    warnings, larger = [], f"Raise n_nu of both boxes from {n_nu}."
    for channel in CHANNELS:
        eigenvalues = [
            results[name].mean for name in (f"eigenvalue_{channel}", f"eigenvalue_{channel}_zone") if name in results
        ]
        if (largest := max(map(np.max, eigenvalues))) >= 1:
            warnings.append(
                f"The paramagnet is unstable in the {channel} channel: the eigenvalue reaches {largest:.3g}. Where "
                "it is 1 or more, the static χ has no meaning and is left out."
            )
        chi = results[f"chi_{channel}_q"]
        assert chi.box_error is not None
        miss = np.nan_to_num((chi.box_error - 3 * chi.error)[:, 0] / np.abs(chi.mean[:, 0])).max()
        if miss > NOTABLE_BOX_ERROR and largest < 0.9:
            warnings.append(f"A smaller box changes the static χ_{channel} by up to {miss:.0%}. {larger}")
        if f"ward_{channel}" in results:
            ward = results[f"ward_{channel}"]
            if abs(ward.mean[0]) > NOTABLE_WARD + 4 * ward.error[0]:
                warnings.append(
                    f"The Ward identity of the {channel} channel fails by {abs(ward.mean[0]):.0%} of the impurity's "
                    f"χ(ω₁). The loop may not have converged, or the box is too small. {larger}"
                )
    return warnings


def _notes(run: SolvedRun, vertices: Vertices, has_ligands: bool) -> list[str]:
    notes = []
    if not vertices.has_resamples:
        notes.append(
            "This archive holds no resamples of the vertices, so the error bars take the noise of their frequencies as "
            "independent. It is not, and they may be several times too small or too large."
        )
    if has_ligands:
        notes.append(
            "χ is that of the correlated site alone. Its charge can flow to the ligands, so no Ward identity holds."
        )
    if run.approximation != "none":
        notes.append(f'This is the response of the model "{run.approximation}" itself.')
    return notes
