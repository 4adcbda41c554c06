"""Everything that a run needs, built from a deck."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.approximations import static_model
from ..model.bath import Bath
from ..model.boxes import FourLeg, ThreeLeg
from ..model.grids import Array
from ..model.impurity import Impurity, hund_matrix
from ..model.lattice import Lattice
from ..model.plan import Effort, Measure, Plan
from ..model.screening import Screening
from ..model.symmetry import keeps_atom
from . import limits, schema
from .fields import Context
from .source import Source
from .validate import validate

FINAL_OVER_ITERATION = 8


@dataclass(frozen=True, eq=False)
class Job:
    source: Source
    parameters: dict[str, Any]
    """The deck's tables with the defaults and the seed filled in."""
    model: Impurity
    """As the deck states it. In DMFT its bath is a first guess, and with a `filling` its μ is."""
    approximation: str
    impurity: Impurity
    """What is solved: the model, or its approximation."""
    lattice: Lattice | None
    has_bath: bool
    filling: float | None
    measure: Measure
    solver: schema.Solver
    dmft: schema.DMFT
    seed: int
    notes: list[str]

    @property
    def is_loop(self) -> bool:
        return self.lattice is not None or self.filling is not None

    @property
    def effort(self) -> Effort:
        """Of each solve but the last of a loop."""
        return Effort(
            self.solver.updates, 0.0 if self.solver.updates else self.solver.seconds or (1 if self.is_loop else 10)
        )

    @property
    def final_effort(self) -> Effort:
        """A run that counts updates does so to the end, so that it repeats exactly."""
        if not self.is_loop:
            return self.effort
        if self.dmft.final_updates or self.solver.updates:
            return Effort(self.dmft.final_updates or FINAL_OVER_ITERATION * (self.solver.updates or 0))
        return Effort(seconds=self.dmft.final_seconds or FINAL_OVER_ITERATION * self.effort.seconds)

    @property
    def symmetrize(self) -> bool:
        return self.solver.symmetrize and self.dmft.symmetry != "none"

    @property
    def treats_spins_alike(self) -> bool:
        """Whether the model does, leaving aside the bath."""
        bands = self.lattice.bands if self.lattice else ()
        return keeps_atom(self.impurity, np.arange(self.impurity.flavors) ^ 1) and bands[::2] == bands[1::2]

    @property
    def paramagnetic(self) -> bool:
        return self.dmft.symmetry in (None, "paramagnetic") and self.treats_spins_alike

    def final_plan(self) -> Plan:
        """As far as it is known before the loop. An ordered state has less symmetry than its first guess."""
        return Plan(self.impurity, self.measure, self.symmetrize and self.dmft.symmetry != "antiferromagnetic")


def build_job(source: Source) -> Job:
    sections = validate(source)
    table: schema.Model = sections["model"]
    context = Context(source.path, 0.0, 2 * table.orbitals, tables=dict(source.tables))
    context.one_of("model", beta=table.beta, temperature=table.temperature)
    context.one_of("model", mu=table.mu, filling=table.filling)
    has_whole_U = getattr(sections["screening"], "quantity", None) == "U_iw"
    context.beta = table.beta or 1 / (table.temperature or 1)
    U = _interaction(table, context, optional=has_whole_U)
    context.U = U[0, 1]
    if not (sections["bath"] or sections["lattice"]):
        raise context.error("[bath]", "or [lattice] is needed: a bath for one impurity solve, or a lattice for DMFT.")

    screening = sections["screening"].build(context) if sections["screening"] else Screening.none(context.flavors)
    U = _with_constant(U, has_whole_U, table, context)
    lattice = sections["lattice"].build(context) if sections["lattice"] else None
    if sections["bath"]:
        bath = sections["bath"].build(context)
    else:
        assert lattice
        bath = Bath.semicircle(np.sqrt(lattice.second_moments), context.beta)  # stands in until the loop starts
    levels = _levels(table, context) + (lattice.centers if lattice else 0)
    model = _with_mu(Impurity(context.beta, 0.0, levels, U, screening, bath), table, context)
    if context.mu_less_levels is not None and not lattice:
        model = _with_levels_of_G0(model, table, context)
    limits.check_model(model, lattice, context)

    approximation = sections["screening"].approximation if sections["screening"] else "none"
    impurity = model if approximation == "none" else static_model(model)
    if approximation == "lang-firsov":
        _check_Z_B(screening, sections["screening"].kind, context)
        impurity = replace(impurity, bath=impurity.bath.scaled(screening.Z_B))
        lattice = lattice and replace(lattice, t=lattice.t * screening.Z_B)

    solver, dmft = sections["solver"], sections["dmft"]
    seed = secrets.randbits(48) if solver.seed is None else solver.seed
    parameters = {name: table.model_dump(by_alias=True, exclude_none=True) for name, table in sections.items() if table}
    parameters["solver"]["seed"] = seed
    job = Job(
        source=replace(source, tables=context.tables),
        parameters=parameters,
        model=model,
        approximation=approximation,
        impurity=impurity,
        lattice=lattice,
        has_bath=sections["bath"] is not None,
        filling=table.filling,
        measure=_measure(sections["measure"], impurity, lattice, context),
        solver=solver,
        dmft=dmft,
        seed=seed,
        notes=context.notes,
    )
    _check_settings(job, context)
    return job


def _interaction(table: schema.Model, context: Context, optional: bool) -> Array:
    """If U is `optional`, a table will bring it, and it is 0 until then."""
    if table.U is not None or table.U_matrix is not None or not optional or table.U_prime is not None:
        context.one_of("model", U=table.U, U_matrix=table.U_matrix)
    if table.U_matrix is None:
        within, J = table.U or 0.0, table.J or 0.0
        return hund_matrix(table.orbitals, within, J, within - 2 * J if table.U_prime is None else table.U_prime)
    if table.J is not None or table.U_prime is not None:
        raise context.error("[model] U_matrix", "already holds J and U_prime. Remove them.")
    rows, size = table.U_matrix or [], context.flavors
    if len(rows) != size or any(len(row) != size for row in rows):
        raise context.error(
            "[model] U_matrix", f"must be {size} × {size}, two flavors for each orbital. Check orbitals."
        )
    U = np.array(rows)
    if np.abs(U - U.T).max() > 1e-6 * np.abs(U).max() or np.diag(U).any():
        raise context.error("[model] U_matrix", "must be symmetric and zero on the diagonal. Move U_aa/2 into levels.")
    return (U + U.T) / 2


def _with_constant(U: Array, is_whole: bool, table: schema.Model, context: Context) -> Array:
    """The static U, with the constant at which the screening's table levels off. No flavor interacts with itself."""
    constant = context.constant_U
    if constant is None or not (constant.any() or is_whole):
        return U
    spin = np.arange(context.flavors) % 2
    if not is_whole:
        new = U + constant
    elif np.all(constant == constant[0, 0]):
        new = U + constant[0, 0] - U[0, 1]
    else:  # a matrix over the orbitals leaves the exchange between equal spins to J
        by_orbital = np.array_equal(constant[::2, ::2], constant[::2, 1::2])
        new = constant - by_orbital * (table.J or 0.0) * (spin[:, None] == spin)
    was = f", in place of the deck's {U[0, 1]:g}" * (table.U is not None or table.U_matrix is not None)
    context.notes.append(
        f"The table of {'U' if is_whole else 'U_ret'}(iω) levels off at the constant {constant[0, 1]:.5g}. That part "
        f"is not retarded, so it goes to the static U, which is {new[0, 1]:.5g}{was}."
    )
    return new * (1 - np.eye(context.flavors))


def _with_levels_of_G0(model: Impurity, table: schema.Model, context: Context) -> Impurity:
    """G₀ holds μ − ε. The deck's μ stays, and the levels follow."""
    assert context.mu_less_levels is not None
    mu = float(context.mu_less_levels.mean()) if table.filling is not None else model.mu
    levels = np.round(mu - context.mu_less_levels, 10) + 0.0
    context.notes.append(
        f"G₀ brings the levels along: μ − ε = {', '.join(f'{value:.6g}' for value in context.mu_less_levels)}."
        + " [model] levels is not used." * (table.levels is not None)
        + ' So "half-filling" only sets the zero of the levels.' * (table.mu == "half-filling")
    )
    return replace(model, mu=mu, levels=levels)


def _check_Z_B(screening: Screening, kind: str, context: Context) -> None:
    if np.isnan(screening.Z_B).any():
        raise context.error(
            '[screening] approximation = "lang-firsov"',
            "needs Z_B = exp(−Σλ²/ω²), and the table does not determine it: the sum depends on modes near or below the "
            'temperature. Remove the approximation, use "dala", or give a spectrum with a gap.',
        )
    if kind == "ohmic":
        context.notes.append(
            "Ohmic screening has Z_B = 0. The Z_B that is used leaves out modes far below the temperature."
        )


def _levels(table: schema.Model, context: Context) -> Array:
    if table.levels is not None and len(table.levels) != context.flavors:
        raise context.error(
            "[model] levels",
            f"has {len(table.levels)} numbers. Give {context.flavors}: up and down for each orbital in turn.",
        )
    return np.array(table.levels or [0.0] * context.flavors)


def _with_mu(model: Impurity, table: schema.Model, context: Context) -> Impurity:
    if table.filling is not None:
        if not 0 < table.filling < context.flavors:
            raise context.error(
                f"[model] filling = {table.filling:g}",
                f"cannot be reached: it counts electrons per site, so it lies above 0 and below {context.flavors}.",
            )
        return replace(model, mu=model.mu_guess(table.filling))
    if isinstance(table.mu, float):
        return replace(model, mu=table.mu)
    model = replace(model, mu=float(model.half_field.mean()))
    ordered = np.sort(model.centered_levels)
    if np.abs(ordered + ordered[::-1]).max() > 1e-6 / model.beta:
        context.notes.append(
            '"half-filling" sets μ = ½ Σ_b U^scr_ab, but the levels or U are not symmetric about it, so the filling '
            f"will differ. For exactly half, write filling = {table.orbitals} instead of mu."
        )
    return model


def _measure(table: schema.Measure, impurity: Impurity, lattice: Lattice | None, context: Context) -> Measure:
    four = None
    if box := table.four_leg:
        cutoffs = tuple(np.atleast_1d(box.lambda_cutoffs or []).tolist())
        components = tuple(dict.fromkeys(map(tuple, box.components))) if box.components else None
        four = FourLeg(box.n_nu, box.n_omega, box.plain, components, box.convention, cutoffs)
        if cutoffs and (box.convention == "pp" or components or not 1 <= min(cutoffs) <= max(cutoffs) <= box.n_nu):
            raise context.error(
                "[measure] four_leg.lambda_cutoffs",
                'must lie from 1 to n_nu, and needs convention = "ph" and all components.',
            )
        block_of = np.arange(context.flavors) if lattice else impurity.block_of
        for component in components or ():
            if not 0 <= min(component) <= max(component) < context.flavors:
                raise context.error("[measure] four_leg.components:", f"flavors run from 0 to {context.flavors - 1}.")
            if sorted(block_of[list(component[::2])]) != sorted(block_of[list(component[1::2])]):
                raise context.error(
                    "[measure] four_leg.components:",
                    f"{list(component)} is zero, since Δ does not connect its flavors. Remove it.",
                )
    three = table.three_leg and ThreeLeg(**table.three_leg.model_dump())
    return Measure(**table.model_dump(exclude={"three_leg", "four_leg"}), three_leg=three or None, four_leg=four)


def _check_settings(job: Job, context: Context) -> None:
    """Keys that are fine alone but not together."""
    solver, dmft, lattice = job.solver, job.dmft, job.lattice
    if solver.seconds and solver.updates:
        context.one_of("solver", seconds=solver.seconds, updates=solver.updates)
    if dmft.final_seconds and dmft.final_updates:
        context.one_of("dmft", final_seconds=dmft.final_seconds, final_updates=dmft.final_updates)
    if dmft.min_iterations > dmft.max_iterations:
        raise context.error(
            "[dmft] min_iterations", f"is above max_iterations = {dmft.max_iterations}. Raise that too."
        )
    if job.is_loop and dmft.final_seconds and solver.updates:
        context.notes.append(
            f"With updates given, the last solve makes {job.final_effort.updates} updates; final_seconds is not used."
        )
    if not job.is_loop and dmft != schema.DMFT():
        context.notes.append("[dmft] is not used: without [lattice] or a filling, the run is one impurity solve.")
    if job.approximation == "dala" and (
        job.measure.three_leg
        or job.measure.four_leg
        or dmft.symmetry == "antiferromagnetic"
        or len(job.impurity.blocks) < context.flavors
    ):
        raise context.error(
            '[screening] approximation = "dala"',
            "gives a diagonal, uniform G only. Remove it, or the vertices, the order or the off-diagonal bath.",
        )
    if lattice is None:
        return
    if dmft.start and job.has_bath:
        raise context.error("[dmft] start", "and [bath] both choose the first guess. Keep one.")
    if len(job.impurity.blocks) < context.flavors:
        context.notes.append(
            "The lattice is diagonal in the orbitals, so only the diagonal of the first guess is used."
        )
    if dmft.symmetry in ("paramagnetic", "antiferromagnetic") and not job.treats_spins_alike:
        raise context.error(
            f'[dmft] symmetry = "{dmft.symmetry}"',
            'needs a model that treats both spins alike. With a field, use "none".',
        )
    if dmft.symmetry == "antiferromagnetic" and not all(band.symmetric for band in lattice.bands):
        raise context.error(
            '[dmft] symmetry = "antiferromagnetic"', "needs a bipartite lattice, whose density of states is symmetric."
        )
