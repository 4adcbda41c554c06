"""Seeded decks of small impurities that need the matrix kernel, and that can be solved exactly.

The kind of atom, of bath and of filling each go round with the seed, and so does β. So any twelve successive seeds
cover the main kinds. All else is drawn.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from exact_atom import Atom, tensor_of

GOLDEN = (np.sqrt(5) - 1) / 2


def symmetric(rng, size, scale):
    """With a zero diagonal, and no element so small that it would test nothing."""
    upper = np.triu(rng.uniform(0.3, 1, (size, size)) * rng.choice([-1, 1], (size, size)), 1)
    return scale * (upper + upper.T)


def mostly_two(rng):
    return 3 if rng.random() < 0.2 else 2


def kanamori(rng, orbitals=None):
    U = rng.uniform(1, 4)
    model = {"orbitals": orbitals or mostly_two(rng), "interaction": "full", "U": U, "J": U * rng.uniform(0.05, 0.25)}
    if rng.random() < 0.25:
        model["U_prime"] = U * rng.uniform(0.4, 0.9)
    return model


def with_hopping(rng, model, scale=0.4):
    return model | {"hopping": symmetric(rng, model["orbitals"], scale)}


def kanamori_with_hopping(rng):
    return with_hopping(rng, kanamori(rng))


def hubbard_sites(rng):
    return with_hopping(rng, {"orbitals": mostly_two(rng), "U": rng.uniform(1, 4), "U_prime": 0.0}, 0.8)


def density_with_hopping(rng):
    return kanamori_with_hopping(rng) | {"interaction": "density"}


def as_rows(tensor):
    rows = [[*map(int, indices), float(tensor[tuple(indices)])] for indices in np.argwhere(tensor)]
    return {"orbitals": len(tensor), "U_tensor": rows}


def rotated_tensor(rng):
    """Each orbital has a U of its own, or a rotation would change nothing."""
    tensor = tensor_of(kanamori(rng))
    for i in range(len(tensor)):
        tensor[i, i, i, i] *= rng.uniform(0.8, 1.5)
    R = np.linalg.qr(rng.normal(size=tensor.shape[:2]))[0]
    return as_rows(np.einsum("ijkl,ia,jb,kc,ld->abcd", tensor, R, R, R, R))


def correlated_hopping(rng):
    tensor = tensor_of(kanamori(rng))
    tensor[0, 0, 0, 1] = tensor[0, 0, 1, 0] = tensor[0, 1, 0, 0] = tensor[1, 0, 0, 0] = 10 ** rng.uniform(-2.5, -0.7)
    return as_rows(tensor)


def spin_orbit(rng):
    return kanamori(rng, 3) | {"spin_orbit": rng.uniform(0.1, 0.6)}


def spin_orbit_in_a_low_field(rng):
    return with_hopping(rng, spin_orbit(rng), 0.2)


def p_shell(rng):
    model = {"orbitals": 3, "interaction": "full", "slater": [rng.uniform(1, 3), rng.uniform(1, 4)]}
    if rng.random() < 0.3:
        return model | {"spin_orbit": rng.uniform(0.1, 0.5)}
    return with_hopping(rng, model, 0.2) if rng.random() < 0.4 else model


def one_orbital(rng):
    return {"orbitals": 1, "U": rng.uniform(-2, 5), "hopping": symmetric(rng, 2, 0.4)}


def free(rng):
    model = with_hopping(rng, {"orbitals": rng.choice([2, 3]), "U": 0.0}, 0.6)
    if model["orbitals"] == 3 and rng.random() < 0.6:
        model["spin_orbit"] = rng.uniform(0.1, 0.6)
    return model


def attractive(rng):
    model = {"orbitals": 2, "interaction": "full", "U": -rng.uniform(0.3, 2), "J": rng.uniform(-0.3, 0.3)}
    model["U_prime"] = model["U"] * rng.uniform(0.2, 0.8)
    return with_hopping(rng, model) if rng.random() < 0.5 else model


ATOMS = (
    kanamori,
    kanamori_with_hopping,
    hubbard_sites,
    rotated_tensor,
    spin_orbit,
    one_orbital,
    free,
    correlated_hopping,
    p_shell,
    spin_orbit_in_a_low_field,
    density_with_hopping,
    attractive,
)
BATHS = ("copies", "mixed", "diagonal", "shared", "weak", "rank-deficient", "absent")
FILLINGS = ("any", "half", "any", "nearly empty", "any", "any", "half", "any", "any", "any", "nearly full")


def add_fields(rng, model):
    """Some models keep their symmetries, so that `symmetrize` has something to average."""
    size = model["orbitals"]
    levels = np.repeat(rng.uniform(-0.4, 0.4, size), 2) * (rng.random() < 0.7)
    if "spin_orbit" in model and "hopping" not in model:
        levels[2:4] = levels[4:] if "slater" in model else levels[:2]  # a tetragonal field
    if rng.random() < 0.3:
        levels += np.tile([-1, 1], size) * rng.uniform(0.02, 0.2)
    model["levels"] = levels
    if size > 1 and rng.random() < 0.15:
        hopping = np.kron(model.get("hopping", np.zeros((size, size))), np.eye(2))
        model["hopping"] = hopping + np.kron(np.eye(size), symmetric(rng, 2, 0.2))


def conserves_spin(model):
    return "spin_orbit" not in model and len(model.get("hopping", ())) != 2 * model["orbitals"]


def discrete_bath(rng, kind, orbitals, V, most_sites):
    if kind == "copies" and most_sites >= orbitals:
        sites = rng.integers(1, most_sites // orbitals + 1)
        couplings = V * rng.uniform(0.7, 1, sites) / np.sqrt(sites)
        return {"kind": "discrete", "energies": rng.uniform(-0.8, 0.8, sites), "couplings": couplings}
    if orbitals == 1 or kind == "shared":
        couplings = rng.normal(size=(orbitals, min(orbitals + 1, most_sites)))
    elif kind == "rank-deficient" or (most_sites < orbitals and kind != "absent"):
        couplings = rng.normal(size=(orbitals, rng.integers(1, orbitals)))
    else:
        couplings = np.eye(orbitals) + (kind == "mixed") * rng.uniform(-0.5, 0.5, (orbitals, orbitals))
    couplings *= V * rng.uniform(0.7, 1, (orbitals, 1)) / np.linalg.norm(couplings, axis=1, keepdims=True)
    if kind == "weak" or (kind == "absent" and orbitals > 1):
        couplings[rng.integers(orbitals)] *= 0.05 if kind == "weak" else 0.0
    return {"kind": "discrete", "energies": rng.uniform(-0.8, 0.8, couplings.shape[1]), "couplings": couplings}


def band(rng, orbitals, V):
    strengths = V * rng.uniform(0.6, 1, orbitals)
    if rng.random() < 0.5:
        return {"kind": "semicircle", "t": strengths}
    return {"kind": "flat", "half_bandwidth": 0.8, "gamma": strengths**2 * np.pi / 1.6}


def mode(rng, model):
    omega = rng.uniform(3, 6)
    coupling = omega * rng.uniform(0.1, 0.3)
    if conserves_spin(model) and rng.random() < 0.4:
        return {"kind": "modes", "omega": [omega], "coupling": [np.tile([0.6, -0.6], model["orbitals"]) * coupling]}
    return {"kind": "plasmon", "omega0": omega, "lambda": coupling}


def chemical_potential(rng, deck, filling):
    """That at which the atom has this filling, at a temperature that stands in for the bath's broadening."""
    flavors, beta = 2 * deck["model"]["orbitals"], min(deck["model"]["beta"], 4.0)
    electrons = {
        "any": rng.uniform(0.5, flavors - 0.5),
        "half": flavors / 2,
        "nearly empty": 0.05,
        "nearly full": flavors - 0.05,
    }[filling]
    spectrum = [energies for _, energies, _ in Atom(deck | {"model": deck["model"] | {"mu": 0.0}}).spectrum()]
    E = np.concatenate(spectrum)
    N = np.repeat(np.arange(flavors + 1), list(map(len, spectrum)))
    return round(brentq(lambda mu: softmax(-beta * (E - mu * N)) @ N - electrons, -100, 100), 4)


def plain(value):
    """As TOML would give it. Ten digits keep the deck the same on every machine."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return round(value, 10) + 0.0 if isinstance(value, float) else value


def kinds_of(seed):
    return ATOMS[seed % len(ATOMS)], BATHS[seed % len(BATHS)], FILLINGS[seed % len(FILLINGS)]


def impurity(seed):
    """The deck, without the solver's effort and without [measure]."""
    rng = np.random.default_rng(seed)
    atom, bath, filling = kinds_of(seed)
    beta = round(2 * 50 ** ((0.4 + GOLDEN * seed) % 1), 2)
    model = atom(rng) | {"beta": beta}
    add_fields(rng, model)
    orbitals = model["orbitals"]
    deck = {"model": model}

    V = min(rng.uniform(0.3, 0.8), 40 / (orbitals * beta))  # the total order is below β V × orbitals
    most_sites = {1: 3, 2: 4, 3: 3}[orbitals]
    if orbitals == 3 and "hopping" in model and not conserves_spin(model) and atom is not free and beta < 10:
        most_sites = 2  # twelve modes with nothing but N conserved take too long where most states are thermal
    wants_mode = rng.random() < 0.4
    if atom is free and rng.random() < 0.5:
        deck["bath"] = band(rng, orbitals, min(V, 0.5))
    else:
        deck["bath"] = discrete_bath(rng, bath, orbitals, V, 2 if wants_mode and orbitals == 2 else most_sites)
        couplings = deck["bath"]["couplings"]
        sites = couplings.any(axis=0).sum() if couplings.ndim == 2 else orbitals * len(couplings)
        if wants_mode and orbitals + sites <= 4:
            deck["screening"] = mode(rng, model)

    model["mu"] = chemical_potential(rng, deck, filling)
    deck["solver"] = {"seed": seed + 1, "chains": rng.integers(1, 3), "symmetrize": rng.random() < 0.5}
    return plain(deck)


def describe(seed):
    """One line, for the message of a failure."""
    deck = impurity(seed)
    model, bath, solver = deck["model"], deck["bath"], deck["solver"]
    atom, bath_kind, filling = kinds_of(seed)
    parts = [
        atom.__name__.replace("_", " "),
        f"{model['orbitals']} orbitals",
        f"β = {model['beta']:g}",
        f"{filling} filling",
        f"{bath_kind} bath of {len(bath['energies'])} sites" if "energies" in bath else f"{bath['kind']} bath",
        *(key for key in ("hopping", "spin_orbit") if key in model),
        "field along z" * (model["levels"][0] != model["levels"][1]),
        "field along x" * (len(model.get("hopping", ())) == 2 * model["orbitals"]),
        {"plasmon": "plasmon", "modes": "mode on S_z", None: ""}[deck.get("screening", {}).get("kind")],
        f"{solver['chains']} chains",
        "symmetrized" * solver["symmetrize"],
    ]
    return f"seed {seed}: " + ", ".join(filter(None, parts))
