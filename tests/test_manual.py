"""The manual's links, its answers to the warnings, and its tutorial."""

import re
import tomllib

import pytest

from ctseg_cli.cli.answers import ANSWERS, PAGE
from helpers import ROOT
from manual import PAGES, anchors_of, follow


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^) ]+)\)", re.sub(r"(?s)```.*?```", "", page.read_text())):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists() and (not anchor or anchor in anchors_of(path)), target
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()


def test_each_warning_has_its_answer():
    source = " ".join(
        re.sub(r'"\s+f?"', "", path.read_text()) for path in ROOT.glob("ctseg_cli/**/*.py") if path.stem != "answers"
    )
    assert set(ANSWERS.values()) <= anchors_of(ROOT / PAGE)
    made_of_parts = ("Not converged: the DFT", "Not converged: the total energy", "ctseg 1.3.0")
    assert [words for words in ANSWERS if words not in source and words not in made_of_parts] == []


@pytest.mark.parametrize(("page", "deck"), [("tutorial", "t2g/wannier"), ("tutorial_dft", "srvo3/dft")])
def test_a_tutorial_shows_the_deck_of_its_template(page, deck):
    shown = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text())[1])
    whole = tomllib.loads((ROOT / f"inputs/{deck}.toml").read_text())
    assert all(table.items() <= whole[name].items() for name, table in shown.items())


@pytest.mark.long
@pytest.mark.parametrize("page", ["docs/tutorial.md", "README.md"])
def test_the_commands_run_as_they_are_printed(tmp_path, command, page):
    follow(page, command, ["solver.updates=150000", "solver.seed=1", "solver.chains=2"])
    assert list(tmp_path.rglob("wannier.spectrum.png"))
