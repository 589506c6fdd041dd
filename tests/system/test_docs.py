"""The manual's links lead somewhere, and its library examples print what they say."""

import re

import pytest

from manual import ROOT, blocks
from rodd.sim.scenario_file import parse_scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = ("library.md", "link.md", "own-code.md", "rodd.md", "scenarios.md")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("code", [code for page in WITH_EXAMPLES for code in blocks(page, "python")], ids=len)
def test_examples_print_what_they_say(code, capsys):
    exec(code, {"__name__": "__main__"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_the_example_scenario_loads():
    (text,) = blocks("scenarios.md", "toml")
    assert len(parse_scenario(text.encode()).links) == 3
