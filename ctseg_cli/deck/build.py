"""From a deck to the problem that it states."""

import secrets
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..model.bath import Bath
from ..model.boxes import FourLeg, ThreeLeg, measurable
from ..model.flavors import Flavors
from ..model.grids import Array, Table
from ..model.impurity import Impurity
from ..model.lattice.lattice import Lattice
from ..model.lattice.wannier import as_wannier
from ..model.plan import Effort, Measure
from ..model.problem import Iteration, Origin, Problem, Sampling
from ..model.screening import Screening
from ..model.static_model import static_model
from . import limits, schema
from .atom import build_atom, model_context, with_mu
from .boxes import check_box_for_ladder
from .dft import dft_settings
from .earlier_order import EarlierOrder
from .fields import Context, owner_of
from .full_atom import check_matrix_kernel
from .names import stated_names
from .projectors import ProjectorKind
from .shell_sites import completed
from .source import Source
from .spin_bath import check_spin_bath
from .thermal import check_free_energy
from .validate import site_tables, validate
from .wannier import WannierKind
from .wannier_lattice import build_wannier

LARGE_SHELL_FREQUENCIES = 256
"""The default of n_nu for an f shell, whose samples of 14 × 14 matrices would else fill the memory."""

FINAL_OVER_ITERATION = 8
LOOP_SECONDS, LONE_SECONDS = 1.0, 10.0
FIRST_UPDATES, UPDATES_PER_SEGMENT = 100_000, 2000
"""The first solves of a run with a precision: just enough for an error bar."""


def build_problem(source: Source) -> Problem:
    """Validate the deck, read its files, and check that its keys fit together. Any fault is an `InputError`."""
    sections = validate(source.path, source.data)
    has_projectors = isinstance(sections["lattice"], ProjectorKind)
    context = model_context(source.path, sections["model"], source.tables, not has_projectors)
    if not (sections["bath"] or sections["lattice"]):
        raise context.error("[bath]", "or [lattice] is needed: a bath for one impurity solve, or a lattice for DMFT.")
    dft = dft_settings(sections, context) if sections["dft"] else None
    tables = completed(sections, source.data, context) if has_projectors else site_tables(source.path, source.data)
    table: schema.Model = sections["model"]
    order = None
    lattice: Lattice | None
    if isinstance(sections["lattice"], WannierKind):
        lattice, models = build_wannier(sections, tables, context)
    elif tables:
        raise context.error("[[site]]", 'needs a compound, such as [lattice] kind = "wannier90". Use [model] alone.')
    else:
        atom = build_atom(table, sections["screening"], sections["spin_bath"], context)
        order = EarlierOrder.of_deck(sections, [atom.flavors], context)
        lattice, models = _one_site(sections, atom, context)
    for model in models:
        limits.check_model(model, lattice, context)
    approximation = sections["screening"].approximation if sections["screening"] else "none"
    lattice, sites = _approximated(approximation, lattice, models, sections, context)

    sampling = build_sampling(
        sections["solver"], sections["dmft"], bool(lattice) or table.filling is not None, context, sites[0]
    )
    if "n_nu" not in sections["measure"].model_fields_set and any(site.is_large_shell for site in sites):
        sections["measure"] = sections["measure"].model_copy(update={"n_nu": LARGE_SHELL_FREQUENCIES})
    parameters = {name: table.model_dump(by_alias=True, exclude_none=True) for name, table in sections.items() if table}
    parameters["solver"]["seed"] = sampling.seed
    if tables:
        parameters["site"] = {str(number): table.model_dump(exclude_none=True) for number, table in enumerate(tables)}
    earlier = context.tables.get("bath_Lambda")
    problem = Problem(
        origin=Origin(source.path, source.text, parameters, context.tables, source.data),
        dft=dft,
        names=stated_names(sections, tables, as_wannier(lattice), context),
        models=models,
        sites=sites,
        measure=_measure_for(sections["measure"], lattice, sites, context),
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
    check_free_energy(problem, context)
    if lattice and problem.iteration.symmetry == "antiferromagnetic":
        return replace(problem, lattice=replace(lattice, is_staggered=True))  # type: ignore[type-var]
    return problem


def with_bands(problem: Problem, tables: dict[str, Table]) -> Problem:
    """A problem with [dft], built again on the lattice of these tables."""
    origin = problem.origin
    others = {name: table for name, table in origin.tables.items() if owner_of(name) != "lattice"}
    rebuilt = build_problem(Source(origin.path, origin.text, origin.stated, others | tables))
    rebuilt.origin.parameters["solver"]["seed"] = problem.sampling.seed
    return replace(rebuilt, sampling=problem.sampling)


def _approximated(
    approximation: str, lattice: Lattice | None, models: list[Impurity], sections: dict[str, Any], context: Context
) -> tuple[Lattice | None, list[Impurity]]:
    """The lattice and the sites that are solved in the place of the stated ones."""
    if approximation == "none":
        return lattice, models
    sites = [static_model(model, keeps_mu=bool(as_wannier(lattice))) for model in models]
    if approximation != "lang-firsov":
        return lattice, sites
    Z_B = [_checked_Z_B(model.screening, context) for model in models]
    if sections["screening"].kind == "ohmic":
        context.notes.append(
            "Ohmic screening has Z_B = 0. The Z_B that is used leaves out modes far below the temperature."
        )
    sites = [replace(site, bath=site.bath.scaled(factors)) for site, factors in zip(sites, Z_B, strict=True)]
    return lattice and lattice.narrowed(Z_B), sites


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


def _one_site(sections: dict[str, Any], atom: Impurity, context: Context) -> tuple[Lattice | None, list[Impurity]]:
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


def _measure_for(table: schema.Measure, lattice: Lattice | None, sites: list[Impurity], context: Context) -> Measure:
    """It must suit every site. On a lattice, the blocks of Δ are those of the embedding."""
    for number, site in enumerate(sites):
        layout = Flavors.linked_by(lattice.embedding.support(number)) if lattice else site.layout
        measure = build_measure(table, site, layout, replace(context, flavors=site.flavors))
    four = measure.four_leg
    if lattice and measure.three_leg and four and four.convention == "ph":
        return replace(measure, four_leg=replace(four, with_pairs=True))
    return measure


def build_measure(table: schema.Measure, site: Impurity, layout: Flavors, context: Context) -> Measure:
    """`layout` has the blocks of G."""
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
            if not measurable(site, layout, [component]):
                raise context.error(
                    "[measure] four_leg.components:",
                    f"{list(component)} is zero, since neither Δ nor the interaction connects its flavors. Remove it.",
                )
    three = table.three_leg and ThreeLeg(**table.three_leg.model_dump())
    plain = table.model_dump(exclude={"three_leg", "four_leg"}, exclude_none=True)
    return Measure(**plain, three_leg=three or None, four_leg=four)


def _checked_Z_B(screening: Screening, context: Context) -> Array:
    if np.isnan(screening.Z_B).any():
        raise context.error(
            '[screening] approximation = "lang-firsov"',
            "needs Z_B = exp(−Σλ²/ω²), and the table does not determine it: the sum depends on modes near or below the "
            'temperature. Remove the approximation, use "dala", or give a spectrum with a gap.',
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
        problem.measure.has_vertices
        or dmft.symmetry == "antiferromagnetic"
        or not all(site.layout.is_diagonal for site in problem.sites)
        or (lattice and not lattice.is_diagonal)
    ):
        raise context.error(
            '[screening] approximation = "dala"',
            "gives a diagonal, uniform G only. Remove it, or the vertices, the order, or what mixes the flavors.",
        )
    if lattice is None:
        return
    if problem.impurity.hopping is not None and not problem.wannier:
        raise context.error(
            "[model] hopping or spin_orbit",
            "is for a lone impurity or a Wannier lattice. Remove it.",
        )
    context.notes += _what_is_left_out(problem)
    check_box_for_ladder(problem, lattice, context)
    if dmft.start and problem.has_bath:
        raise context.error("[dmft] start", "and [bath] both choose the first guess. Keep one.")
    if lattice.embedding.has_diagonal_Sigma(0) and not problem.impurity.layout.is_diagonal:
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


def _what_is_left_out(problem: Problem) -> list[str]:
    """Notes on results that a user could expect, and will not get."""
    notes, asked = [], problem.measure
    for copy in problem.rotated_copies:
        if not copy.is_mixed:
            continue
        served = copy.measure(problem.sites[copy.number], asked)
        why = f"In its own orbitals, site {copy.site} needs the matrix kernel, which"
        if served is None:
            notes.append(f"{why} is far dearer for an f shell. So it gets no nn, χ_ab, Σ¹ or vertices.")
        elif served.chi_without_translation != asked.chi_without_translation:
            notes.append(f"{why} measures no chi_without_translation. Its solved site has it.")
    return notes
