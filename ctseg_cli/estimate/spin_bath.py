"""What the lines of a spin bath give: the transverse χ, their number, and their part of Σ¹."""

import numpy as np

from ..model.grids import Array, bosonic
from ..model.plan import Plan
from ..model.screening import Screening
from .bins import Bins
from .jackknife import average
from .results import Results
from .samples import Samples


class SpinLines:
    """Lines of length τ come with the density −β Q(τ) ⟨S_x(τ) S_x(0)⟩."""

    def __init__(self, plan: Plan, bins: Bins, Q: Screening) -> None:
        self.plan, self.Q, self.beta = plan, Q, plan.impurity.beta
        samples = average(bins["spin_lines"], bins["weight"])
        self.count = samples[:, -1]
        self.masses = samples[:, :-2] * self.beta / 2
        """Of ⟨S_x(τ) S_x(0)⟩ dτ, folded onto nodes from 0 to β/2."""

    def correlation(self, count: int) -> Array:
        """Samples of ∫dτ e^{iωτ} ⟨S_x(τ) S_x(0)⟩. The last factor undoes the sharing between two nodes."""
        nodes = 2 * (self.masses.shape[1] - 1)
        return np.fft.rfft(self.masses, nodes)[:, :count].real / np.sinc(np.arange(count) / nodes) ** 2

    def in_time(self, points: int) -> Array:
        """Samples of ⟨S_x(τ) S_x(0)⟩, as its mean over the cell around each of so many times from 0 to β."""
        halves = np.repeat(self.masses / 4, 2, axis=1)[:, 1:-1]
        halves[:, [0, -1]] *= 2
        below = np.pad(np.cumsum(np.hstack([halves, halves[:, ::-1]]), axis=1), ((0, 0), (1, 0)))
        edges = np.clip((np.arange(points + 1) - 0.5) / (points - 1), 0, 1)
        at_edges = [np.interp(edges, np.linspace(0, 1, len(sample)), sample) for sample in below]
        return np.diff(at_edges) / np.diff(edges) / self.beta

    @property
    def Sigma_1(self) -> Array:
        """⟨φ_x² + φ_y²⟩/4 − U ⟨φ_x S_x + φ_y S_y⟩ for the bosons' field φ, as samples [sample, 1]."""
        count = self.masses.shape[1] // 2
        squared = self.Q.at_frequency(bosonic(self.beta, np.arange(count)))[0, 0] ** 2
        induced = self.correlation(count) @ (squared * np.append(1, np.full(count - 1, 2))) / self.beta
        field = induced - self.Q.at_tau(self.beta, np.zeros(1))[0, 0, 0]
        return (field / 2 + 2 * self.plan.impurity.U[0, 1] * self.count / self.beta)[:, None]

    def add_to(self, results: Results) -> None:
        """The transverse χ, and the number of lines."""
        results.add(
            "chi_transverse_iw",
            Samples(-4 * self.correlation(self.plan.measure.n_omega)),
            "omega",
            "as chi_spin_iw, with σ_x for σ_z",
        )
        results.add("spin_order", Samples(self.count), "", "mean number of the spin bath's lines")
