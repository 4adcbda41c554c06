"""The solved model of an archive of format 1 or 2. Those did not store it, so it is made again from their decks."""

from dataclasses import replace

from ..archive.read import Archive, read_poles
from ..archive.solved import SolvedModel
from ..deck.build import build_problem
from ..deck.source import Source
from ..model.bath import Bath
from ..model.screening import Screening


def rebuilt_model(archive: Archive) -> SolvedModel:
    """The stated model, with each site's last μ, levels and poles."""
    problem = build_problem(Source.read(archive.path))
    sites = []
    for number, index in enumerate(problem.solved_sites):
        results = archive.of_site(index).result
        is_dala = problem.approximation == "dala"
        stated = (problem.models if is_dala else problem.sites)[number]
        screening = Screening(*read_poles(archive.path, "screening", index))
        sites.append(
            replace(
                stated,
                mu=float(results["mu"].mean),
                levels=results["levels"].mean if "levels" in results else stated.levels,
                screening=screening + stated.screening if is_dala else screening,
                bath=Bath(*read_poles(archive.path, "bath", index)),
            )
        )
    return SolvedModel(sites, problem.lattice)
