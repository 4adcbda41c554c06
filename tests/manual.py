"""The manual's pages, and the commands that its tutorials print."""

import os
import re
import shlex

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETTING_UP = ("make", "source", "micromamba", "export")


def anchors_of(page):
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def follow(page, command, settings, statuses=(0,)):
    """Run all its commands in turn, with these `settings` added to those that sample."""
    lines = "".join(re.findall(r"(?s)```sh\n(.*?)```", (ROOT / page).read_text())).splitlines()
    done = 0
    for program, *words in (shlex.split(line, comments=True) for line in lines):
        if program == "cd":
            os.chdir(*words)
        elif program not in SETTING_UP:
            assert program == "ctseg"
            samples = words[0] in ("run", "scan")
            outcome = command(*words, *(f"--set={setting}" for setting in settings if samples))
            assert outcome.status in (statuses if samples else (0,)), (words, outcome.err)
            done += 1
    assert done >= 5
