"""docs/own-data.md, followed from top to bottom."""

import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from manual import blocks
from rodd_cli import measure, scenario

PAGE = "own-data.md"


@pytest.mark.slow
def test_the_guide_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [*blocks(PAGE, "csv"), *blocks(PAGE, "toml")]
    for name, text in zip(("survey.csv", "tracks.csv", "site.toml"), files, strict=True):
        Path(name).write_text(text)
    output = ""
    for line in blocks(PAGE, "sh"):
        _, name, *arguments = shlex.split(line.replace("--trials 2", "--trials 1 --seconds 0.2"))
        if name == "measure":
            result = CliRunner().invoke(measure.command, [*arguments, "--workers", "1"])
        else:
            result = CliRunner().invoke(scenario.command, arguments)
        assert result.exit_code == 0, line
        output += result.output
    assert all(shown in output for shown in blocks(PAGE, "text"))
    assert "stdma" in output and Path("site.png").exists() and Path("site-results.png").exists()
