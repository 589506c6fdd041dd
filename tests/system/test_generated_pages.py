"""The reference pages say what the docstrings and the commands' help say today."""

import runpy

from manual import ROOT


def test_they_are_up_to_date():
    pages = runpy.run_path(str(ROOT / "docs/write_reference.py"))["pages"]()
    outdated = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert len(pages) == 2 and not outdated, "run docs/write_reference.py"
