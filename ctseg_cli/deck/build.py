"""From a deck to the problem that it states."""

import secrets
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..model.bath import Bath
from ..model.boxes import FourLeg, ThreeLeg
from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.lattice.lattice import DiagonalLattice, Lattice
from ..model.plan import Effort, Measure
from ..model.problem import Iteration, Origin, Problem, Sampling
from ..model.screening import Screening
from ..model.static_model import static_model
from . import limits, schema
from .atom import build_atom, model_context, with_mu
from .cell import build_cell
from .compound import build_compound, needs_compound
from .earlier_order import EarlierOrder
from .fields import Context
from .full_atom import check_matrix_kernel
from .source import Source
from .spin_bath import check_spin_bath
from .validate import site_tables, validate
from .wannier import WannierKind

FINAL_OVER_ITERATION = 8
LOOP_SECONDS, LONE_SECONDS = 1.0, 10.0
FIRST_UPDATES, UPDATES_PER_SEGMENT = 100_000, 2000
"""The first solves of a run with a precision: just enough for an error bar."""


def build_problem(source: Source) -> Problem:
    """Validate the deck, read its files, and check that its keys fit together. Any fault is an `InputError`."""
    sections = validate(source.path, source.data)
    table: schema.Model = sections["model"]
    context = model_context(source.path, table, source.tables)
    if not (sections["bath"] or sections["lattice"]):
        raise context.error("[bath]", "or [lattice] is needed: a bath for one impurity solve, or a lattice for DMFT.")
    tables, order = site_tables(source.path, source.data), None
    lattice: Lattice | None
    if needs_compound(sections, tables, context):
        lattice, models = build_compound(sections, tables, context)
    else:
        atom = build_atom(table, sections["screening"], sections["spin_bath"], context)
        order, is_wannier = _earlier_order(sections, context), isinstance(sections["lattice"], WannierKind)
        lattice, models = (_cell_and_sites if is_wannier else _one_site)(sections, atom, order, context)
    for model in models:
        limits.check_model(model, lattice, context)

    approximation = sections["screening"].approximation if sections["screening"] else "none"
    sites = (
        models
        if approximation == "none"
        else [static_model(model, bool(lattice and lattice.wannier)) for model in models]
    )
    if approximation == "lang-firsov":
        Z_B = _checked_Z_B(models[0].screening, sections["screening"].kind, context)
        sites = [replace(site, bath=site.bath.scaled(Z_B)) for site in sites]
        lattice = lattice.narrowed(Z_B) if isinstance(lattice, DiagonalLattice) else None

    sampling = build_sampling(
        sections["solver"], sections["dmft"], bool(lattice) or table.filling is not None, context, sites[0]
    )
    parameters = {name: table.model_dump(by_alias=True, exclude_none=True) for name, table in sections.items() if table}
    parameters["solver"]["seed"] = sampling.seed
    if tables:
        parameters["site"] = {str(number): own.model_dump(exclude_none=True) for number, own in enumerate(tables)}
    earlier = context.tables.get("bath_Lambda")
    problem = Problem(
        origin=Origin(source.path, source.text, parameters, context.tables),
        models=models,
        sites=sites,
        measure=build_measure(
            sections["measure"], np.arange(context.flavors) if lattice else sites[0].block_of, context
        ),
        sampling=sampling,
        iteration=Iteration(**_fields_of(Iteration, sections["dmft"])),
        approximation=approximation,
        lattice=lattice,
        filling=table.filling,
        has_bath=sections["bath"] is not None,
        first_Lambda=Screening(earlier.grid, earlier.values) if earlier else None,
        notes=context.notes,
        warnings=context.warnings,
    )
    problem = _with_magnetic_order(problem, order)
    for model in models:
        check_matrix_kernel(model, problem.measure, context)
    check_spin_bath(problem, sections["spin_bath"], context)
    _check_settings(problem, context)
    if lattice and problem.iteration.symmetry == "antiferromagnetic":
        return replace(problem, lattice=replace(lattice, is_staggered=True))  # type: ignore[type-var]
    return problem


def _earlier_order(sections: dict[str, Any], context: Context) -> EarlierOrder | None:
    """That of a lattice's first guess, as far as [dmft] symmetry allows it."""
    if not (sections["bath"] and sections["lattice"]):
        return None
    order = sections["bath"].order(len(getattr(sections["lattice"], "sites", None) or [0]), context)
    return order.without_spin() if sections["dmft"].symmetry == "paramagnetic" else order


def _with_magnetic_order(problem: Problem, order: EarlierOrder | None) -> Problem:
    """A model lattice whose deck names no symmetry takes that of its magnetic first guess."""
    lattice = problem.lattice
    if not (order and order.is_magnetic and lattice and problem.paramagnetic) or lattice.exchange:
        return problem
    may_stagger = lattice.can_stagger and problem.approximation != "dala"
    symmetry = "antiferromagnetic" if order.is_staggered and may_stagger else "none"
    problem.notes.append(
        f'The earlier run is magnetic, so this one goes on as with [dmft] symmetry = "{symmetry}". For a paramagnet, '
        'set symmetry = "paramagnetic".'
    )
    return replace(problem, iteration=replace(problem.iteration, symmetry=symmetry))


def _one_site(
    sections: dict[str, Any], atom: Impurity, order: EarlierOrder | None, context: Context
) -> tuple[Lattice | None, list[Impurity]]:
    lattice = sections["lattice"].build(context) if sections["lattice"] else None
    if sections["bath"]:
        bath = sections["bath"].build(context)
    else:
        assert lattice
        bath = Bath.semicircle(np.sqrt(lattice.second_moments), context.beta)  # stands in until the loop starts
    if lattice:
        context.mu_less_levels = None  # a first guess brings no levels
    model = replace(atom, bath=bath, levels=atom.levels + (lattice.centers if lattice else 0))
    return lattice, [with_mu(model, sections["model"], context)]


def _cell_and_sites(
    sections: dict[str, Any], atom: Impurity, order: EarlierOrder | None, context: Context
) -> tuple[Lattice | None, list[Impurity]]:
    symmetry = sections["dmft"].symmetry
    if symmetry == "antiferromagnetic" or (symmetry == "paramagnetic" and any(sections["lattice"].moments or [])):
        raise context.error(
            f'[dmft] symmetry = "{symmetry}"',
            "does not fit this Wannier lattice. Leave it out: [lattice] moments starts an order that fits the cell.",
        )
    symmetrize = sections["solver"].symmetrize and symmetry != "none"
    cell, sites = build_cell(sections["lattice"], sections["model"], atom, symmetrize, order, context)
    if sections["bath"]:
        baths = sections["bath"].for_sites(cell.equivalence.solved, context)
        sites = [replace(site, bath=bath) for site, bath in zip(sites, baths, strict=True)]
    if "bath_mu" in context.tables and sections["model"].filling is not None:
        cell = replace(cell, start=replace(cell.start, mu_offset=float(context.tables["bath_mu"].values[0])))
    return cell, sites


def build_sampling(
    solver: schema.Solver, dmft: schema.DMFT, is_loop: bool, context: Context, site: Impurity
) -> Sampling:
    """A run that counts updates does so to the end, so that it repeats exactly."""
    if efforts := {name: value for name in ("seconds", "updates", "precision") if (value := getattr(solver, name))}:
        context.one_of("solver", **efforts)
    if dmft.final_seconds and dmft.final_updates:
        context.one_of("dmft", final_seconds=dmft.final_seconds, final_updates=dmft.final_updates)
    seconds = solver.seconds or (LOOP_SECONDS if is_loop else LONE_SECONDS)
    final = effort = Effort(solver.updates) if solver.updates else Effort(seconds=seconds)
    if solver.precision:
        final = effort = Effort(int(max(FIRST_UPDATES, UPDATES_PER_SEGMENT * site.free_order.sum())))
        if dmft.final_seconds or dmft.final_updates:
            context.notes.append(
                "The precision sets the last solve's length; final_seconds or final_updates is not used."
            )
    elif is_loop:
        final = effort * FINAL_OVER_ITERATION
        if dmft.final_updates or (dmft.final_seconds and not solver.updates):
            final = Effort(dmft.final_updates, dmft.final_seconds or 0.0)
        elif dmft.final_seconds:
            context.notes.append(
                f"With updates given, the last solve makes {final.updates} updates; final_seconds is not used."
            )
    if not is_loop and dmft != schema.DMFT():
        context.notes.append("[dmft] is not used: without [lattice] or a filling, the run is one impurity solve.")
    seed = secrets.randbits(48) if solver.seed is None else solver.seed
    settings: dict[str, Any] = _fields_of(Sampling, solver) | {"seed": seed, "seed_is_drawn": solver.seed is None}
    return Sampling(effort=effort, final_effort=final, **settings)


def _fields_of(plain: type, table: Any) -> dict[str, Any]:
    return {field.name: getattr(table, field.name) for field in fields(plain) if hasattr(table, field.name)}


def build_measure(table: schema.Measure, block_of: Array, context: Context) -> Measure:
    """`block_of` numbers the block of Δ that each flavor is in."""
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


def _checked_Z_B(screening: Screening, kind: str, context: Context) -> Array:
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
    return screening.Z_B


def _check_settings(problem: Problem, context: Context) -> None:
    """Keys that are fine alone but not together."""
    dmft, lattice = problem.iteration, problem.lattice
    if dmft.min_iterations > dmft.max_iterations:
        raise context.error(
            "[dmft] min_iterations", f"is above max_iterations = {dmft.max_iterations}. Raise that too."
        )
    if problem.approximation == "dala" and (
        problem.measure.three_leg
        or problem.measure.four_leg
        or dmft.symmetry == "antiferromagnetic"
        or not problem.impurity.layout.is_diagonal
    ):
        raise context.error(
            '[screening] approximation = "dala"',
            "gives a diagonal, uniform G only. Remove it, or the vertices, the order or the off-diagonal bath.",
        )
    if lattice is None or problem.compound:
        return
    if problem.impurity.hopping is not None:
        raise context.error(
            "[model] hopping or spin_orbit",
            "is for a lone impurity or a Wannier lattice. Remove it.",
        )
    if dmft.start and problem.has_bath:
        raise context.error("[dmft] start", "and [bath] both choose the first guess. Keep one.")
    if not problem.impurity.layout.is_diagonal:
        context.notes.append("The lattice's Δ is diagonal, so only the diagonals of the first guess and of Σ are used.")
    if dmft.symmetry in ("paramagnetic", "antiferromagnetic") and not problem.treats_spins_alike:
        raise context.error(
            f'[dmft] symmetry = "{dmft.symmetry}"',
            'needs a model that treats both spins alike. With a field, use "none".',
        )
    if dmft.symmetry == "antiferromagnetic" and not lattice.can_stagger:
        raise context.error(
            '[dmft] symmetry = "antiferromagnetic"', "needs a bipartite lattice, whose density of states is symmetric."
        )
