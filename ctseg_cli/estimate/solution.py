"""All that follows from the bins of one solve."""

from collections.abc import Callable

import numpy as np

from ..model.grids import Array
from ..model.plan import Plan
from . import cross_checks, diagnostics
from .bins import Bins
from .compact import add_compact, add_compact_response
from .four_leg import add_four_leg
from .full_interaction import MatrixBlock, MatrixStatics, MatrixSusceptibility
from .other_bases import add_imaginary_time, add_legendre
from .resamples import PREFIX
from .results import Results
from .samples import Samples
from .self_energy import Block, Blocks
from .spin_bath import SpinLines
from .statics import Statics
from .susceptibility import Susceptibility
from .three_leg import add_three_leg
from .vertex_parts import VertexParts

Estimators = tuple[type[Statics], type[Block], type[Susceptibility]]

OF_SEGMENTS: Estimators = Statics, Block, Susceptibility
OF_ANY_ATOM: Estimators = MatrixStatics, MatrixBlock, MatrixSusceptibility


class Solution:
    """Holds jackknife samples, for callers that derive more from them. Too few data give NaN and a warning."""

    @np.errstate(all="ignore")
    def __init__(self, plan: Plan, bins: Bins) -> None:
        self.plan, self.bins = plan, bins
        statics, block, susceptibility = OF_SEGMENTS if plan.impurity.has_segments else OF_ANY_ATOM
        self.statics = statics(plan, bins)
        self.blocks = Blocks(plan, bins, self.statics, block)
        self.chi = susceptibility(plan, bins, self.statics)
        self.lines = SpinLines(plan, bins, plan.impurity.spin_bath) if plan.impurity.spin_bath else None

    @property
    def Sigma_1(self) -> Array:
        """Samples, without the part of a spin bath's lines."""
        return self.statics.Sigma_1(fock=self.blocks.diagonal(lambda block: block.fock @ block.fock).real)

    @property
    def interaction_energy(self) -> Array:
        """Samples, with the part of a spin bath's lines."""
        static, whole = self.statics.interaction_energies()
        energy = whole if len(self.plan.impurity.screening.modes) else static
        return energy - self.lines.count / self.plan.impurity.beta if self.lines else energy

    @np.errstate(all="ignore")
    def results(self) -> Results:
        """Everything but the vertices."""
        results = Results()
        Sigma_1, energy = self.Sigma_1, self.interaction_energy
        if self.lines:
            Sigma_1 = Sigma_1 + self.lines.Sigma_1
            self.lines.add_to(results)
        self.statics.add_to(results, Sigma_1, energy)
        self.blocks.add_to(results)
        self.chi.add_to(results)
        results.warnings += diagnostics.warnings(self.plan, self.bins, self.statics, results)
        results.warnings += diagnostics.warnings_about_Sigma(self.plan, self.blocks)
        results.warnings += cross_checks.warnings(self.statics, self.blocks, Sigma_1, energy)
        if not self.plan.brief:
            add_imaginary_time(results, self.blocks)
            add_legendre(results, self.blocks)
            add_compact(results, self.blocks, self.statics, Sigma_1, self.plan.n_nu)
            add_compact_response(results, self.plan.impurity, self.chi.spin, self.chi.charge)
        return results

    @np.errstate(all="ignore")
    def correlations(self, n_nu: int) -> Results:
        """What a rotated copy takes from its own solve, with the compact functions cut at so many frequencies."""
        results = Results()
        Sigma_1 = self.Sigma_1
        self.statics.add_to(results, Sigma_1, self.interaction_energy)
        self.chi.add_to(results)
        add_compact(results, self.blocks, self.statics, Sigma_1, n_nu)
        add_compact_response(results, self.plan.impurity, self.chi.spin, self.chi.charge)
        results.warnings += diagnostics.warnings(self.plan, self.bins, self.statics, results)
        return results

    @np.errstate(all="ignore")
    def add_vertices(self, results: Results, pause: Callable[[], None] = lambda: None) -> None:
        """This can take many seconds. `pause` is called often, and may raise to end it."""
        if layout := self.plan.vertices:
            parts = VertexParts(self.plan, layout, self.bins, self.statics, self.blocks, pause)
            if layout.three:
                add_three_leg(results, layout.three, parts, self.chi)
            if layout.four:
                add_four_leg(results, layout.four, parts, self.chi)
            if parts.draws:
                a, b = np.transpose(layout.flavors.pairs)
                Sigma = np.swapaxes(self.blocks.matrix(lambda block: block.Sigma[:, : layout.span])[..., a, b], 1, 2)
                for name, samples in (
                    ("Sigma", Sigma),
                    ("chi_charge_iw", self.chi.charge),
                    ("chi_spin_iw", self.chi.spin),
                    ("chi_iw", self.chi.chi[..., : layout.n_omega]),
                    ("chi_spin_axes_iw", self.chi.spin_axes),
                ):
                    if samples is not None:
                        results.arrays[PREFIX + name] = Samples(samples).changes(parts.draws)
